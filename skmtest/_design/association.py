"""Test every column against one trait, with p-values that are valid or else a warning."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, special, stats

from skmtest._core.matrix import column_blocks, dense_columns
from skmtest._core.runtime import progress_bar, warn
from skmtest._design.adjustment import EXPLAINED, Adjustment, fit_adjustment
from skmtest._design.kinship import WIDE_BLOCK
from skmtest._design.least_squares import ColumnTests, adjusted_tests, anova, indicators, regression
from skmtest._design.saddlepoint import bernoulli_pvalues
from skmtest._design.shapes import Shapes, inflates_tail, looks_normal, rough_pvalues
from skmtest._design.spread import even_out
from skmtest._design.tails import Errors
from skmtest._types import Flags, Floats, Places
from skmtest.exceptions import InvalidPValueWarning

NULLS = ("auto", "normal", "permutation")
# P-values up to this one, or up to alpha, are computed exactly. Larger ones select nothing.
_SMALL = 0.05
# On the short side of a skewed trait the true p-value is below the F test's. Two carriers with the
# lowest values of a log-normal trait, at a true p of 1e-5, have an F-test p of about 0.2.
_EXAMINED = 0.25
# Shapes are judged on at least this many columns, evenly spaced.
_PROBES = 256
# The least share of cases for a linear mixed model. Among siblings with rare alleles and a
# heritable class, the error rate was near alpha at this share, and twice alpha at 27%.
_LEAST_CASE_SHARE = 0.4
# There, log-normal traits gave 1.5 times alpha at a skew just above this, and 5 times at the most
# skewed, since whole families were outliers. Below this heritability, families hardly matter.
_MOST_INHERITED_SKEW = 2.0
_LEAST_HERITABILITY = 0.1
# Fewer cases than this for each covariate leave the risks of a logistic model too uncertain.
_CASES_PER_COVARIATE = 5


@dataclass(frozen=True, eq=False)
class NullSettings:
    """What the user said of the null hypothesis. `names` are the samples', where known."""

    null: str = "normal"
    alpha: float = 0.05
    covariates: Any = None
    kinship: Any = None
    names: pd.Index | None = None

    def adjustment(self, matrix: Any, trait: Floats | None) -> Adjustment:
        """Fit the null model of a trait."""
        return fit_adjustment(
            matrix,
            trait,
            covariates=self.covariates,
            kinship=self.kinship,
            logistic=self.null != "normal",
            names=self.names,
        )


def associate_trait(matrix: Any, trait: Floats, settings: NullSettings) -> ColumnTests:
    """Test each column against a measurement, or against two classes given as numbers."""
    adjustment = settings.adjustment(matrix, trait)
    if adjustment.risks is not None:
        return _logistic_tests(matrix, trait > trait.min(), adjustment.risks, adjustment, settings)
    residuals = unit_residuals(trait[:, None], adjustment)
    evened = False
    if settings.null != "normal":
        residuals, (evened,) = even_out(trait[:, None], residuals, adjustment)
    if adjustment.only_centres:
        tests = replace(regression(matrix, trait), notes=adjustment.notes)
    else:
        tests = adjusted_tests(matrix, adjustment, residuals)
    if evened:
        note = "The trait varies more in some samples than in others, so its spread is evened out"
        tests = replace(tests, notes=(*tests.notes, note))
    if adjustment.heritability is not None:
        _warn_of_mixed_model(trait, adjustment.heritability)
    if settings.null == "normal" or (settings.null == "auto" and looks_normal(residuals)[0]):
        return tests
    return _with_permutation_tails(matrix, tests, residuals, adjustment, settings)


def associate_classes(matrix: Any, codes: Places, settings: NullSettings) -> ColumnTests:
    """Test each column against classes numbered from 0."""
    n_classes = codes.max() + 1
    if n_classes == 2:
        return associate_trait(matrix, codes.astype(float), settings)
    for option, is_set in [
        ("kinship", settings.kinship is not None),
        ("null='permutation'", settings.null == "permutation"),
    ]:
        if is_set:
            raise ValueError(
                f"{option} needs a measurement or two classes, but y has {n_classes} classes. "
                "Test one class against the rest, or use f_regression if they are ordered."
            )
    adjustment, classes = settings.adjustment(matrix, None), indicators(codes)
    classes -= classes.mean(axis=0)
    if adjustment.only_centres:
        tests = replace(anova(matrix, codes), notes=adjustment.notes)
    else:
        directions, lengths, _ = linalg.svd(adjustment.apply(classes.copy()), full_matrices=False)
        contrasts = directions[:, lengths**2 > EXPLAINED * np.square(classes).sum()]
        if not contrasts.size:
            raise ValueError("The covariates explain y in full. Leave y out of the covariates.")
        tests = adjusted_tests(matrix, adjustment, contrasts)

    places, shapes = _examine(matrix, tests, adjustment, _SMALL)
    smallest = Shapes.of(classes[:, [np.bincount(codes).argmin()]])
    checked = settings.null == "auto" and places.size
    if checked and inflates_tail(smallest, shapes, len(codes), _bonferroni(tests, settings)):
        warn(
            f"The F test on {n_classes} classes gives too many small p-values here, because "
            "columns have outliers or rare values and a class is small. Transform the columns "
            "(QuantileTransformer with normal output), drop rare alleles, or test one class "
            "against the rest, for which the p-values are corrected.",
            InvalidPValueWarning,
        )
    return tests


def unit_residuals(traits: Floats, adjustment: Adjustment) -> Floats:
    """Adjust traits in columns, and scale them to unit length."""
    centred = traits - traits.mean(axis=0)
    residuals = adjustment.apply(centred / np.abs(centred).max(axis=0))
    return residuals / np.linalg.norm(residuals, axis=0)


def _with_permutation_tails(
    matrix: Any,
    tests: ColumnTests,
    residuals: Floats,
    adjustment: Adjustment,
    settings: NullSettings,
) -> ColumnTests:
    """Replace the small p-values, unless the F test is right for these columns."""
    assert tests.statistics is not None
    n_samples, small = len(residuals), max(_SMALL, settings.alpha)
    errors = Errors.behind(residuals, adjustment)
    places, shapes = _examine(matrix, tests, adjustment, max(_EXAMINED, small))
    if not places.size or (
        settings.null == "auto"
        and not inflates_tail(errors.shapes, shapes, n_samples, _bonferroni(tests, settings))
    ):
        return tests
    rough = rough_pvalues(tests.statistics[places], errors.shapes, shapes, n_samples)
    places = places[np.minimum(rough, tests.pvalues[places]) <= small]
    pvalues = tests.pvalues.copy()
    for part, block, missing in _adjusted_blocks(matrix, tests, adjustment, places):
        left_out = missing if adjustment.whitener is None else None
        traits = np.zeros(part.size, dtype=np.intp)
        pvalues[part] = errors.pvalues(traits, block, tests.statistics[part], left_out)
    note = "Small p-values are those of a permutation test, computed by a saddlepoint method"
    if settings.null == "auto":
        note += ": the F test's would be too small for a trait this skewed or unbalanced"
    return replace(tests, pvalues=pvalues, notes=(*tests.notes, note))


def _logistic_tests(
    matrix: Any,
    cases: Flags,
    risks: Floats,
    adjustment: Adjustment,
    settings: NullSettings,
) -> ColumnTests:
    """Score tests, with each sample's own chance to be a case."""
    variances = risks * (1 - risks)
    residuals = adjustment.project(((cases - risks) / np.sqrt(variances))[:, None])
    length = np.linalg.norm(residuals)
    tests = adjusted_tests(matrix, adjustment, residuals / length)
    # Fitted risks follow the cases too closely: each variance is short by its sample's leverage.
    leverage = adjustment.leverage @ variances / variances.sum()
    length *= np.sqrt((1 - leverage) / (1 - 1 / cases.size))
    squares = np.where(tests.moments.varies, tests.moments.squares, np.nan)
    statistics = tests.moments.products[0] * length / np.sqrt(squares)
    pvalues = 2 * special.ndtr(-np.abs(statistics))
    places = np.flatnonzero(pvalues <= max(_SMALL, settings.alpha))
    for part, block, _ in _adjusted_blocks(matrix, tests, adjustment, places):
        weights = np.ascontiguousarray(block.T) / np.sqrt(variances)
        pvalues[part] = bernoulli_pvalues(weights, risks, statistics[part])

    rarer, n_covariates = min(cases.sum(), (~cases).sum()), adjustment.basis.shape[1] - 1
    if rarer < _CASES_PER_COVARIATE * n_covariates:
        warn(
            f"The smaller class has {rarer} samples for {n_covariates} covariates, too few to "
            "estimate the risks well, so p-values may be too small. Use at most one covariate "
            f"for {_CASES_PER_COVARIATE} such samples.",
            InvalidPValueWarning,
        )
    note = "P-values are those of the logistic score test, small ones by a saddlepoint method"
    return replace(tests, scores=statistics**2, pvalues=pvalues, notes=(*tests.notes, note))


def _examine(
    matrix: Any, tests: ColumnTests, adjustment: Adjustment, up_to: float
) -> tuple[Places, Shapes]:
    """The columns with a p-value `up_to` this one and some others, and their shapes."""
    tested = np.flatnonzero(~np.isnan(tests.pvalues))
    chosen = tests.pvalues[tested] <= up_to
    chosen[:: max(tested.size // _PROBES, 1)] = True
    blocks = _adjusted_blocks(matrix, tests, adjustment, tested[chosen], np.float32)
    parts = [Shapes.of(block) for _, block, _ in blocks]
    return tested[chosen], Shapes.joined(parts or [Shapes.of(np.empty((1, 0)))])


def _adjusted_blocks(
    matrix: Any, tests: ColumnTests, adjustment: Adjustment, places: Places, dtype: Any = float
) -> Iterator[tuple[Places, NDArray[Any], Flags | None]]:
    """Some columns, adjusted and of unit length, and where their values are missing."""
    moments, n_samples = tests.moments, matrix.shape[0]
    with progress_bar("Small p-values", places.size) as bar:
        for piece in column_blocks(n_samples, 0, places.size, WIDE_BLOCK):
            part = places[piece]
            block, missing = dense_columns(matrix, part, order="K"), None
            block -= moments.mean[part]
            block *= 1 / np.sqrt(moments.squares[part])
            if (moments.count[part] < n_samples).any():
                missing = np.isnan(block)
                block[missing] = 0
            yield part, adjustment.apply(block.astype(dtype, copy=False)), missing
            bar.update(part.size)


def _bonferroni(tests: ColumnTests, settings: NullSettings) -> float:
    return settings.alpha / np.count_nonzero(~np.isnan(tests.pvalues))


def _warn_of_mixed_model(trait: Floats, heritability: float) -> None:
    counts = np.unique(trait, return_counts=True)[1]
    if counts.size == 2 and counts.min() < _LEAST_CASE_SHARE * trait.size:
        warn(
            f"y has two classes, one with {counts.min() / trait.size:.0%} of the samples, and "
            "kinship treats them as a measurement. With unbalanced classes, p-values may then be "
            "too small. Pass principal components as covariates instead of kinship, or test with "
            "a logistic mixed model (SAIGE, GMMAT) and use a LocalCorrelationModel.",
            InvalidPValueWarning,
        )
    elif (
        heritability > _LEAST_HERITABILITY and abs(skew := stats.skew(trait)) > _MOST_INHERITED_SKEW
    ):
        warn(
            f"y is very skewed (skewness {skew:.1f}) and heritable. Where whole families have "
            "extreme values, kinship cannot allow for that in full, and p-values of rare alleles "
            "may be too small. Take the logarithm of y, or its normal scores.",
            InvalidPValueWarning,
        )
