"""A check for relatives, ancestry or batches that the null model leaves out."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from skmtest._core.matrix import dense_columns, evenly_spaced, looks_like_genotypes
from skmtest._core.runtime import warn
from skmtest._core.screening import inflation as genomic_inflation
from skmtest._core.wording import option
from skmtest._design.column_tests import ColumnTests
from skmtest._types import Floats, Places
from skmtest.exceptions import InflationWarning

# Below this many tests, true effects in most of them are ordinary, and lambda says little.
_LEAST_TESTS = 500
# This many, evenly spaced, give lambda to within 1%.
_MOST_TESTS = 2**17
# Studies commonly accept a lambda up to this.
_ACCEPTED = 1.1
# How often chance alone may raise the warning.
_FALSE_ALARMS = 1e-3
# The correlations among this many columns give lambda's spread, and the directions of ancestry.
_PROBES = 128
# For independent tests, the median of chi-squared varies this many times as much as its mean.
_MEDIAN_VARIANCE = 2.7
# Ancestry is judged on variants with a minor allele frequency of at least this, as is usual.
_COMMON = 0.05
# Continents and breeds differ in about this many leading directions.
_DIRECTIONS = 3
# A true effect moves one stretch of the genome, and ancestry moves all of these.
_STRETCHES = 3
# The level of each stretch's test. Chance passes all three in about 1 study of 500.
_LEVEL = 0.01


def warn_of_structure(tests: ColumnTests) -> None:
    """Warn if lambda is higher than chance allows, or if the trait follows the ancestry."""
    # Within subjects, and about zero, there is no structure left that a covariate could remove.
    if tests.tested.size < _LEAST_TESTS or (tests.adjustment and not tests.adjustment.centres):
        return
    tested, of_genotypes = (
        evenly_spaced(tests.tested, _MOST_TESTS),
        looks_like_genotypes(tests.matrix),
    )
    common = tested[np.abs(tests.moments.mean[tested] - 1) <= 1 - 2 * _COMMON]
    has_common, among = of_genotypes and common.size >= _LEAST_TESTS, ""
    if has_common and common.size < tested.size:
        # Most rare variants are absent from the samples at risk, and so pull the median down.
        tested, among = common, " among the common variants"
    inflation = genomic_inflation(np.maximum(tests.packed[tested], 0))
    if _is_inflated(tests, tested, inflation):
        warn(
            f"The typical test is too significant: genomic inflation (lambda) is {inflation:.2f}"
            f"{among}, where 1 is expected. {_advice(tests, of_genotypes)}",
            InflationWarning,
        )
    elif has_common and _follows_ancestry(tests, common):
        warn(
            "The trait's mean or spread follows the samples' ancestry, so variants that are "
            "commoner in one population, rare ones above all, can be false hits. Pass "
            f"{option('pcs', 10)}, or the population as a covariate.",
            InflationWarning,
        )


def _unit_probes(tests: ColumnTests, among: Places) -> tuple[Places, Floats]:
    """Evenly spaced columns, adjusted and of length 1."""
    places = among[np.linspace(0, among.size - 1, _PROBES).astype(int)]
    block = dense_columns(tests.matrix, places) - tests.moments.mean[places]
    if (tests.moments.count[places] < len(block)).any():
        block[np.isnan(block)] = 0
    if tests.adjustment is not None:
        block = tests.adjustment.apply(block)
    lengths = np.sqrt(np.einsum("ij,ij->j", block, block))
    return places, block / np.maximum(lengths, np.finfo(float).tiny)


def _is_inflated(tests: ColumnTests, tested: Places, inflation: float) -> bool:
    """Whether lambda is higher than chance allows for columns this correlated."""
    # Rare alleles can move the median by themselves. The mean square is 1 for any null shapes.
    if tests.statistics is not None:
        inflation = min(inflation, float(np.square(tests.statistics[tested]).mean()))
    if inflation <= _ACCEPTED:
        return False
    _, block = _unit_probes(tests, tested)
    freedom = len(block) - 1 if tests.adjustment is None else tests.adjustment.freedom
    squares = np.square(block.T @ block)[np.triu_indices(_PROBES, 1)]
    # The mean of the squared statistics has the variance 2 * mean(r^2) over all pairs of columns,
    # less what every pair shares by chance. Neighbours, which the probes miss, add at most the
    # variance that _ACCEPTED leaves room for.
    variance = 2 * _MEDIAN_VARIANCE * (max(squares.mean() - 1 / freedom, 0) + 1 / tested.size)
    return inflation > _ACCEPTED * variance * special.gammainccinv(1 / variance, _FALSE_ALARMS)


def _follows_ancestry(tests: ColumnTests, common: Places) -> bool:
    """Whether, in each stretch, the trait or its spread lies along the leading components.

    Where populations differ much, lambda varies so much by chance that it shows little. Along a
    component with the eigenvalue w, null statistics are normal with the variance w.
    """
    if tests.statistics is None:
        return False
    sizes = None
    if tests.residuals is not None:
        sizes = pd.Series(np.abs(tests.residuals.tested[:, 0]).round(12)).rank().to_numpy()
        sizes = (sizes - sizes.mean()) / max(sizes.std(), 1)
    for stretch in np.array_split(common, _STRETCHES):
        places, block = _unit_probes(tests, stretch)
        variances, directions = np.linalg.eigh(block.T @ block)
        leading = directions[:, -_DIRECTIONS:] / np.sqrt(np.maximum(variances[-_DIRECTIONS:], 1))
        scores = [tests.statistics[places]] + ([] if sizes is None else [sizes @ block])
        if np.square(np.array(scores) @ leading).sum(1).max() < special.chdtri(_DIRECTIONS, _LEVEL):
            return False
    return True


def _advice(tests: ColumnTests, of_genotypes: bool) -> str:
    """What may cause inflation in data of this kind, and a remedy that is not yet in use."""
    if not of_genotypes:
        return (
            "That is usual where many columns have true effects. If few should, the samples "
            "differ by something that is not modelled, and many selections are false: pass batch "
            f"or cell type among the covariates, and donors as {option('subjects', '')}."
        )
    if tests.is_loco:
        return (
            "With the tested chromosome left out of the kinship, that is usual for a trait of many "
            "small effects, above all among relatives or inbred lines. A hit then shows effects on "
            "its chromosome, but they may lie far from it. If few effects are expected, pass "
            f"{option('pcs', 10)}, or batches as covariates."
        )
    has_kinship = tests.adjustment is not None and tests.adjustment.heritability is not None
    remedy = f"Pass {option('pcs', 10)} for principal components, or batches as covariates"
    if not has_kinship and tests.n_contrasts == 1:
        remedy += f"; for relatives, {option('kinship', 'loco')}"
    return (
        "Unless most variants have true effects, the samples have structure that is not modelled, "
        f"such as relatives, ancestry or batches, and many selections are false. {remedy}."
    )
