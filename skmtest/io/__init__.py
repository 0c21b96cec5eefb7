"""Read genotypes, and the tables that association and expression tools read and write."""

from skmtest.io._genotypes.kinship import read_kinship
from skmtest.io._genotypes.matrix import Genotypes
from skmtest.io._genotypes.panel import PanelMatch, match_panel
from skmtest.io._genotypes.read import read_genotypes
from skmtest.io._results.read import ResultTable, read_results
from skmtest.io._samples.covariates import MatchedSamples, match_samples, read_covariates
from skmtest.io._samples.features import FeatureTable, read_features
from skmtest.io._samples.phenotypes import read_phenotypes
from skmtest.io._samples.traits import TraitTable, read_traits

__all__ = [
    "FeatureTable",
    "Genotypes",
    "MatchedSamples",
    "PanelMatch",
    "ResultTable",
    "TraitTable",
    "match_panel",
    "match_samples",
    "read_covariates",
    "read_features",
    "read_genotypes",
    "read_kinship",
    "read_phenotypes",
    "read_results",
    "read_traits",
]
