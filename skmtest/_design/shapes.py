"""Skew and kurtosis, and what they say of the F test's tail.

The F test is exact if the trait is normal, or if the column is. Otherwise the statistic x has, over
permutations, the third cumulant sqrt(n) * sum(y^3) * sum(z^3) and a fourth to match, for a trait y
and a column z of unit length. By Edgeworth's series they change the two-sided tail by the share

    k4 * x He3(x) / 24 + k3^2 * x He5(x) / 72.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._design.covariates import EXPLAINED
from skmtest._design.linear_model import mean_square_correlation
from skmtest._types import ColumnIndex, Flags, Floats, Reals

# The F test stands while its error rate is within this share of the nominal one: 0.055 for 0.05.
_TOLERATED_EXCESS = 0.1
# Normal columns are uneven by chance. Their mean excess may lie this many standard errors above 0,
# with at most this many columns taken as independent.
_STANDARD_ERRORS = 3
_INDEPENDENT_COLUMNS = 100
# The level of the test for an outlier in any column, which normal columns should seldom fail.
_OUTLIER_LEVEL = 0.01
# The level of the test of a trait's normality. A wrong alarm costs only time.
_NORMALITY_LEVEL = 0.05
# That test needs this many samples.
_LEAST_SAMPLES = 20
# A shape of the columns is evident at this many standard errors, which chance reaches in 1% of
# studies even if all columns are copies of one...
_EVIDENT = 4.0
# ...and misleads a test of means where it makes this many times the small p-values.
_MISLEADING = 1.5
# Two halves of this many samples are the least that can each show a skew.
_LEAST_FOR_SHAPE = 6


@dataclass(frozen=True, eq=False)
class Shapes:
    """Sums of third and fourth powers, and the largest square, of centred unit vectors."""

    third: Floats
    fourth: Floats
    largest: Floats

    @classmethod
    def of(cls, block: Reals) -> Shapes:
        """Measure each column of a centred block."""
        squares = np.square(block)
        length = np.maximum(squares.sum(axis=0, dtype=float), np.finfo(np.float32).tiny)
        return cls(
            np.einsum("ij,ij->j", squares, block) / length**1.5,
            np.einsum("ij,ij->j", squares, squares) / length**2,
            squares.max(axis=0) / length,
        )

    @classmethod
    def joined(cls, parts: list[Shapes]) -> Shapes:
        """The shapes of several blocks in one."""
        return cls(*np.hstack([[part.third, part.fourth, part.largest] for part in parts]))

    def __getitem__(self, columns: int | ColumnIndex) -> Shapes:
        return Shapes(self.third[columns], self.fourth[columns], self.largest[columns])


def looks_normal(residuals: Floats) -> Flags:
    """Whether each column passes D'Agostino and Pearson's test of skew and kurtosis.

    It sums the squares of two normal scores: D'Agostino's (1970) of the skew, and Anscombe and
    Glynn's (1983) of the kurtosis. SciPy's `normaltest` would take a tenth of a small scan.
    """
    n = len(residuals)
    if n < _LEAST_SAMPLES:
        return np.zeros(residuals.shape[1], dtype=bool)
    shapes = Shapes.of(residuals - residuals.mean(axis=0))
    skew = shapes.third * math.sqrt(n * (n + 1) * (n + 3) / (6 * (n - 2)))
    its_kurtosis = (
        3 * (n**2 + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    )
    w = math.sqrt(2 * (its_kurtosis - 1)) - 1
    by_skew = np.arcsinh(skew * math.sqrt((w - 1) / 2)) / math.sqrt(math.log(w) / 2)

    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    kurtosis = (n * shapes.fourth - 3 * (n - 1) / (n + 1)) / math.sqrt(variance)
    its_skew = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9))
    its_skew *= math.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / its_skew * (2 / its_skew + math.sqrt(1 + 4 / its_skew**2))
    root = np.cbrt((1 - 2 / a) / (1 + kurtosis * math.sqrt(2 / (a - 4))))
    by_kurtosis = (1 - 2 / (9 * a) - root) / math.sqrt(2 / (9 * a))
    return by_skew**2 + by_kurtosis**2 < -2 * math.log(_NORMALITY_LEVEL)


def inflates_tail(trait: Shapes, columns: Shapes, n_samples: int, level: float) -> bool:
    """Whether F-test p-values below `level` come too often, over these columns or in one."""
    n, x = n_samples, -special.ndtri(level / 2)
    normal_third = 6 * (n - 2) / (n * (n + 1) * (n + 3))  # the mean square, in normal samples
    normal_fourth = 3 * (n - 1) / (n * (n + 1))
    by_skew = n * (trait.third**2 - normal_third) * x * special.eval_hermitenorm(5, x) / 72
    by_kurtosis = n * (trait.fourth - normal_fourth) * x * special.eval_hermitenorm(3, x) / 24
    excess = by_skew * (columns.third**2 - normal_third)
    excess = excess + by_kurtosis * (columns.fourth - normal_fourth)

    spread = np.abs(by_skew) * np.sqrt(2) * normal_third + np.abs(by_kurtosis) * np.sqrt(24 / n**3)
    chance = _STANDARD_ERRORS * spread / np.sqrt(min(excess.size, _INDEPENDENT_COLUMNS))
    if np.maximum(excess, -1).mean() > _TOLERATED_EXCESS + chance.item():
        return True
    # One column with an outlier (Grubbs's test) is enough, if that doubles its tail.
    limit = special.betainccinv(0.5, (n - 2) / 2, _OUTLIER_LEVEL / (n * excess.size))
    return bool(((columns.largest * n / (n - 1) > limit) & (excess > 1)).any())


def changes_tail(
    statistics: Floats, trait: Shapes, columns: Shapes, n_samples: int, excess: float
) -> Flags:
    """Whether the series moves each column's one-sided tail by more than the tolerated share.

    On one side it has the further term k3 * x He2(x) / 6, and errors that are `excess` times as
    wide as assumed add (excess - 1) x^2. The sizes of all four are summed.
    """
    n, x = n_samples, np.abs(statistics)
    third = np.sqrt(n) * trait.third * columns.third
    fourth = n * (trait.fourth - 3 / n) * (columns.fourth - 3 / n)
    terms = {1: excess - 1, 2: third / 6, 3: fourth / 24, 5: third**2 / 72}
    change = sum(np.abs(k * x * special.eval_hermitenorm(degree, x)) for degree, k in terms.items())
    return np.asarray(change > _TOLERATED_EXCESS)


def rough_pvalues(statistics: Floats, trait: Shapes, columns: Shapes, n_samples: int) -> Floats:
    """Doubled tails of the gamma law with the right skew, by Wilson and Hilferty's cube root."""
    skew = np.sqrt(n_samples) * trait.third * columns.third
    root = np.cbrt(np.maximum(1 + skew * statistics / 2, 0))
    # (root - 1) * 6 / skew, in a form that holds at a skew of 0 and beyond the law's end.
    score = 3 * statistics / (root**2 + root + 1) + skew / 6
    return 2 * special.ndtr(-score * np.sign(statistics)).clip(max=0.5)


def misleading_shape(residuals: Floats, level: float) -> str:
    """Say "skewed" or "flat-topped" if these columns mislead a t-test of their means.

    By Edgeworth's series, a skew g multiplies its two-sided tail beyond x by about
    cosh(g x^3 / (3 sqrt(n))), and an excess kurtosis k by exp(-k x^4 / (12 n)).
    """
    n, x = len(residuals), -special.ndtri(level / 2)
    if n < _LEAST_FOR_SHAPE:
        return ""
    scores = _standardised(residuals)
    limit = _EVIDENT * np.sqrt(mean_square_correlation(scores / np.sqrt(n), n - 1))

    # Outliers skew a symmetric sample too, but only true skew makes two halves agree.
    halves = (_standardised(residuals[first::2]) for first in (0, 1))
    one, other = (np.mean(half * np.square(half), axis=0) for half in halves)
    squared_skew, noise = np.mean(one * other), np.mean(np.square(one - other)) / 2
    is_large = squared_skew * x**6 / (9 * n) > np.arccosh(_MISLEADING) ** 2
    if is_large and squared_skew > limit * max(noise, 12 / (n + 12)):  # at least a normal sample's
        return "skewed"
    flatness = 3 * (n - 1) / (n + 1) - np.mean(np.square(np.square(scores)))
    is_large = flatness * x**4 / (12 * n) > np.log(_MISLEADING)
    return "flat-topped" if is_large and flatness > limit * np.sqrt(24 / n) else ""


def _standardised(block: Floats) -> Floats:
    centred = block - block.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), EXPLAINED)
