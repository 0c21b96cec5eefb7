"""A check for relatives, ancestry or batches that the null model leaves out."""

from __future__ import annotations

import numpy as np
from scipy import special

from skmtest._core.matrix import Matrix, dense_columns, looks_like_genotypes
from skmtest._core.runtime import warn
from skmtest._core.wording import option
from skmtest._design.column_tests import ColumnTests
from skmtest.exceptions import InflationWarning

# Below this many tests, true effects in most of them are ordinary, and lambda says little.
_LEAST_TESTS = 500
# Studies commonly accept a lambda up to this.
_ACCEPTED = 1.1
# How often chance alone may raise the warning.
_FALSE_ALARMS = 1e-3
# The correlations among this many columns give lambda's spread over null traits.
_PROBES = 128
# For independent tests, the median of chi-squared varies this many times as much as its mean.
_MEDIAN_VARIANCE = 2.7


def warn_of_structure(tests: ColumnTests, inflation: float) -> None:
    """Warn if lambda is higher than chance allows for columns this correlated."""
    matrix, tested = tests.matrix, np.flatnonzero(~np.isnan(tests.packed))
    # Within subjects, and about zero, there is no structure left that a covariate could remove.
    if tested.size < _LEAST_TESTS or (tests.adjustment and not tests.adjustment.centres):
        return
    # Rare alleles can move the median by themselves. The mean square is 1 for any null shapes.
    evident = inflation
    if tests.statistics is not None:
        evident = min(inflation, float(np.square(tests.statistics[tested]).mean()))
    if evident <= _ACCEPTED:
        return
    places = tested[np.linspace(0, tested.size - 1, _PROBES).astype(int)]
    block = np.nan_to_num(dense_columns(matrix, places) - tests.moments.mean[places])
    freedom = len(block) - 1
    if tests.adjustment is not None:
        block, freedom = tests.adjustment.apply(block), tests.adjustment.freedom
    block /= np.linalg.norm(block, axis=0)
    squares = np.square(block.T @ block)[np.triu_indices(_PROBES, 1)]
    # The mean of the squared statistics has the variance 2 * mean(r^2) over all pairs of columns,
    # less what every pair shares by chance. Neighbours, which the probes miss, add at most the
    # variance that _ACCEPTED leaves room for.
    variance = 2 * _MEDIAN_VARIANCE * (max(squares.mean() - 1 / freedom, 0) + 1 / tested.size)
    if evident > _ACCEPTED * variance * special.gammainccinv(1 / variance, _FALSE_ALARMS):
        warn(
            f"The typical test is too significant: genomic inflation (lambda) is {inflation:.2f}, "
            f"where 1 is expected. {_advice(matrix, tests)}",
            InflationWarning,
        )


def _advice(matrix: Matrix, tests: ColumnTests) -> str:
    """What may cause inflation in data of this kind, and a remedy that is not yet in use."""
    if not looks_like_genotypes(matrix):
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
            "principal components or batches as covariates."
        )
    has_kinship = tests.adjustment is not None and tests.adjustment.heritability is not None
    remedy = "Pass principal components or batches as covariates"
    if not has_kinship and tests.n_contrasts == 1:
        remedy = f"Pass {option('kinship', 'markers')}, or principal components as covariates"
    return (
        "Unless most variants have true effects, the samples have structure that is not modelled, "
        f"such as relatives, ancestry or batches, and many selections are false. {remedy}."
    )
