"""Test every column under one design, with p-values that are valid or else a warning."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import special

from skmtest._core.matrix import (
    Matrix,
    Moments,
    column_blocks,
    dense_columns,
    holds_calls,
    looks_like_genotypes,
)
from skmtest._core.runtime import progress_bar, warn
from skmtest._design.adjustment import Adjustment
from skmtest._design.design import Design
from skmtest._design.effects import Effects, class_differences, log_odds_ratios
from skmtest._design.kinship import WIDE_BLOCK
from skmtest._design.least_squares import ColumnFits, adjusted_contrasts, fit_classes, fit_response
from skmtest._design.residuals import Residuals
from skmtest._design.saddlepoint import bernoulli_pvalues
from skmtest._design.shapes import Shapes, inflates_tail
from skmtest._design.spreads import (
    HotellingTest,
    WaldTest,
    WelchTest,
    misleading_shape,
    spreads_differ,
    spreads_matter,
)
from skmtest._types import Flags, Floats, Places
from skmtest.exceptions import InvalidPValueWarning

# P-values up to this one, or up to alpha, are computed exactly. Larger ones select nothing.
_SMALL = 0.05
# On the short side of a skewed trait the true p-value is below the F test's. Two carriers with the
# lowest values of a log-normal trait, at a true p of 1e-5, have an F-test p of about 0.2.
_EXAMINED = 0.25
# Shapes are judged on at least this many columns, evenly spaced.
_PROBES = 256
# Spreads are judged on this many, which shows a difference that 1% of the columns have.
_SPREAD_PROBES = 1024


@dataclass(frozen=True, eq=False)
class ColumnTests:
    """Results for each column, NaN where it is no test.

    Attributes
    ----------
    matrix
        The rows that were tested: the samples, or what the design made of them.
    packed
        The p-values, as in `Tests`.
    moments
        Of the columns; with an `adjustment`, the squares are those of the adjusted columns.
    n_contrasts
        The numerator degrees of freedom of an F test, and None for any other test.
    statistics
        For one contrast, the signed correlation, scaled to a null variance of 1.
    notes
        Lines for a summary.
    """

    matrix: Matrix
    scores: Floats
    packed: Floats
    moments: Moments
    n_contrasts: int | None = None
    statistics: Floats | None = None
    adjustment: Adjustment | None = None
    effects: Effects | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, matrix: Matrix, fits: ColumnFits, adjustment: Adjustment, n_contrasts: int = 1
    ) -> ColumnTests:
        """The F tests."""
        statistics = fits.statistics if n_contrasts == 1 else None
        known = (fits.moments, n_contrasts, statistics, adjustment)
        return cls(matrix, fits.scores, fits.packed_pvalues(), *known, notes=adjustment.notes)

    def with_note(self, note: str, **changes: Any) -> ColumnTests:
        """A copy with some `changes`, and a line on them."""
        return replace(self, notes=(*self.notes, note), **changes)


def associate(matrix: Matrix, design: Design) -> ColumnTests:
    """Test each column, and estimate its effect."""
    rows = matrix if design.reduction is None else design.reduction.rows_of(matrix)
    if len(design.trait.classes) > 2:
        tests = _test_classes(rows, design)
    elif design.adjustment.risks is None:
        tests = _test_trait(rows, design)
    else:
        tests = _test_logistic(rows, design, design.adjustment.risks)
    if design.null == "auto" and not np.isnan(tests.packed).all():
        tests = (_for_classes if design.adjustment.centres else _for_subjects)(tests, design)
    if design.effects_from and (effects := associate(matrix, design.effects_from).effects):
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.abs(effects.sizes) / np.sqrt(tests.scores)
        tests = replace(
            tests, effects=Effects(effects.sizes, errors, f"{effects.meaning}, within subjects")
        )
    return replace(tests, notes=(*design.notes, *tests.notes))


def _test_trait(matrix: Matrix, design: Design) -> ColumnTests:
    """Least squares on a measurement, on two classes as 0 and 1, or on a constant."""
    trait, adjustment = design.trait, design.adjustment
    residuals = Residuals.of(
        design.response, adjustment, design.null if adjustment.centres else "normal"
    )
    evened = bool(residuals.evened[0])
    responses = np.hstack([residuals.tested, residuals.plain]) if evened else residuals.tested
    fits = fit_response(matrix, adjustment, responses)
    tests = ColumnTests.of(matrix, fits[0], adjustment)
    if evened:
        note = "The trait varies more in some samples than in others, so its spread is evened out"
        tests = tests.with_note(note)
    if residuals.in_doubt[0]:
        tests = _with_permutation_tails(matrix, tests, residuals, design)

    plain, length = fits[-1], float(residuals.lengths[0])
    if not trait.classes and np.ptp(trait.values) == 0:
        return replace(tests, effects=Effects(*plain.differences(length), "the column's mean"))
    if not trait.classes:
        meaning = "the change in the trait for one unit of the column"
        return replace(tests, effects=Effects(*plain.slopes(length), meaning))
    if not holds_calls(matrix):
        return replace(tests, effects=class_differences(trait, *plain.differences(length)))
    # Near the null, a slope on 0 and 1 is the log odds ratio times the variance of the classes.
    first_step = plain.slopes(length / trait.values.var())
    return replace(tests, effects=log_odds_ratios(matrix, design, tests.packed, *first_step))


def _test_classes(matrix: Matrix, design: Design) -> ColumnTests:
    """The analysis of variance."""
    adjustment, n_classes = design.adjustment, len(design.trait.classes)
    fits = fit_classes(matrix, adjustment, design.response)
    n_contrasts = n_classes - 1 if adjustment.only_centres else len(fits.moments.products)
    tests = ColumnTests.of(matrix, fits, adjustment, n_contrasts)
    meaning = f"the share of the column's variance that lies between the {n_classes} classes"
    meaning += "" if adjustment.centres else ", within subjects"
    return replace(tests, effects=Effects(fits.share, np.full(fits.share.size, np.nan), meaning))


def _test_logistic(matrix: Matrix, design: Design, risks: Floats) -> ColumnTests:
    """Score tests: z = x'(y - risks) / sqrt(V), with V the adjusted column's weighted squares."""
    trait, adjustment, variances = design.trait, design.adjustment, risks * (1 - risks)
    residuals = adjustment.project(((trait.values - risks) / np.sqrt(variances))[:, None])
    length = np.linalg.norm(residuals)
    (fits,) = fit_response(matrix, adjustment, residuals / length)
    # Fitted risks follow the cases too closely: each variance is short by its sample's leverage.
    leverage = adjustment.leverage @ variances / variances.sum()
    length *= np.sqrt((1 - leverage) / (1 - 1 / risks.size))
    errors = 1 / np.sqrt(np.where(fits.moments.varies, fits.moments.squares, np.nan))
    statistics = fits.moments.products[0] * length * errors
    packed = 2 * special.ndtr(-np.abs(statistics))
    places = np.flatnonzero(packed <= max(_SMALL, design.alpha))
    for part, block, _ in _adjusted_blocks(matrix, fits.moments, adjustment, places):
        weights = np.ascontiguousarray(block.T) / np.sqrt(variances)
        packed[part] = bernoulli_pvalues(weights, risks, statistics[part])

    if holds_calls(matrix):
        effects = log_odds_ratios(matrix, design, packed, statistics * errors, errors)
    else:
        linear = Residuals.of(trait.values[:, None], Adjustment(adjustment.covariates), "normal")
        (plain,) = fit_response(matrix, linear.adjustment, linear.plain)
        effects = class_differences(trait, *plain.differences(float(linear.lengths[0])))
    note = "P-values are those of the logistic score test, small ones by a saddlepoint method"
    known = (fits.moments, 1, fits.statistics, adjustment, effects)
    return ColumnTests(matrix, statistics**2, packed, *known, (*adjustment.notes, note))


def _with_permutation_tails(
    matrix: Matrix, tests: ColumnTests, residuals: Residuals, design: Design
) -> ColumnTests:
    """Replace the small p-values, unless the F test is right for these columns."""
    assert tests.statistics is not None
    adjustment, small = design.adjustment, max(_SMALL, design.alpha)
    places, shapes = _examine(matrix, tests, adjustment, max(_EXAMINED, small))
    if not places.size or not residuals.needs_permutation(0, shapes, _bonferroni(tests, design)):
        return tests
    rough = residuals.rough_pvalues(0, tests.statistics[places], shapes)
    places = places[np.minimum(rough, tests.packed[places]) <= small]
    packed = tests.packed.copy()
    for part, block, missing in _adjusted_blocks(matrix, tests.moments, adjustment, places):
        left_out = missing if adjustment.whitener is None else None
        traits = np.zeros(part.size, dtype=np.intp)
        packed[part] = residuals.permutation_pvalues(
            traits, block, tests.statistics[part], left_out
        )
    note = "Small p-values are those of a permutation test, computed by a saddlepoint method"
    if design.null == "auto":
        note += ": the F test's would be too small for a trait this skewed or unbalanced"
    return tests.with_note(note, packed=packed)


def _for_classes(tests: ColumnTests, design: Design) -> ColumnTests:
    """Allow for classes with unequal spreads. Genotypes that differ in spread differ in mean."""
    if not design.trait.classes:
        return tests
    codes, level = design.trait.codes, _bonferroni(tests, design)
    sizes, residuals = np.bincount(codes), None
    if spreads_matter(sizes, level) and not looks_like_genotypes(tests.matrix):
        linear = Adjustment(design.adjustment.covariates)
        welch = WelchTest(linear, adjusted_contrasts(design.response, linear), codes)
        residuals = _probe_residuals(tests, welch)
    if residuals is None or not spreads_differ(residuals, codes, level):
        if sizes.size > 2:
            _warn_of_outliers(tests, design)
        return tests
    if shape := misleading_shape(residuals[codes == sizes.argmin()], level):
        warn(
            f"The classes differ in spread, and the columns are {shape}. No test of means is then "
            "safe, so some hits may differ between the classes only in their spread. Transform "
            "the columns first: take logarithms, or M-values for methylation.",
            InvalidPValueWarning,
        )
    note = "The classes differ in spread, so each p-value is at least that of Welch's test"
    return _at_least(tests, welch, note)


def _warn_of_outliers(tests: ColumnTests, design: Design) -> None:
    """The tail of the analysis of variance has no correction, so a doubt ends in a warning."""
    codes, n_classes = design.trait.codes, len(design.trait.classes)
    places, shapes = _examine(tests.matrix, tests, design.adjustment, _SMALL)
    smallest = codes == np.bincount(codes).argmin()
    own = Shapes.of((smallest - smallest.mean())[:, None])
    if places.size and inflates_tail(own, shapes, len(codes), _bonferroni(tests, design)):
        warn(
            f"The F test on {n_classes} classes gives too many small p-values here, because "
            "columns have outliers or rare values and a class is small. Transform the columns "
            "(QuantileTransformer with normal output), drop rare alleles, or test one class "
            "against the rest, for which the p-values are corrected.",
            InvalidPValueWarning,
        )


def _for_subjects(tests: ColumnTests, design: Design) -> ColumnTests:
    """Allow for conditions that are unevenly alike, or warn of a shape that misleads a mean."""
    contrasts = adjusted_contrasts(design.response, design.adjustment)
    if len(design.trait.classes) > 2 and design.reduction is not None:
        hotelling = HotellingTest(design.adjustment, contrasts, design.reduction.subject_of_row)
        note = "Subjects may respond unevenly, so each counts only once in the p-values"
        return _at_least(tests, hotelling, note)
    residuals = _probe_residuals(tests, WaldTest(design.adjustment, contrasts, np.empty(0, int)))
    if shape := misleading_shape(residuals, _bonferroni(tests, design)):
        what = "values" if np.ptp(design.trait.values) == 0 else "changes within subjects"
        warn(
            f"The {what} are {shape} in many columns, so with {len(residuals):,} of them the "
            "t-test's p-values may be too small. Transform skewed columns first, as by logarithms, "
            "and trust only hits well beyond the threshold.",
            InvalidPValueWarning,
        )
    return tests


def _probe_residuals(tests: ColumnTests, test: WaldTest) -> Floats:
    """The residuals of some evenly spaced columns."""
    tested = np.flatnonzero(~np.isnan(tests.packed))
    places = tested[:: -(-tested.size // _SPREAD_PROBES)]
    blocks = _adjusted_blocks(tests.matrix, tests.moments, test.adjustment, places)
    return np.hstack([test.residuals(block, missing) for _, block, missing in blocks])


def _at_least(tests: ColumnTests, test: WaldTest, note: str) -> ColumnTests:
    """Keep the larger p-value of two tests, and the larger standard error."""
    places, packed = np.flatnonzero(~np.isnan(tests.packed)), tests.packed.copy()
    scores, effects = tests.scores.copy(), tests.effects
    for part, block, missing in _adjusted_blocks(
        tests.matrix, tests.moments, test.adjustment, places
    ):
        scores[part], own = test.test(block, missing)
        packed[part] = np.maximum(packed[part], own)
    if effects is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.fmax(tests.scores / scores, 1)
        effects = replace(effects, errors=effects.errors * np.sqrt(ratio))
    return tests.with_note(note, packed=packed, effects=effects)


def _examine(
    matrix: Matrix, tests: ColumnTests, adjustment: Adjustment, up_to: float
) -> tuple[Places, Shapes]:
    """The columns with a p-value `up_to` this one and some others, and their shapes."""
    tested = np.flatnonzero(~np.isnan(tests.packed))
    chosen = tests.packed[tested] <= up_to
    chosen[:: max(tested.size // _PROBES, 1)] = True
    blocks = _adjusted_blocks(matrix, tests.moments, adjustment, tested[chosen], np.float32)
    parts = [Shapes.of(block) for _, block, _ in blocks]
    return tested[chosen], Shapes.joined(parts or [Shapes.of(np.empty((1, 0)))])


def _adjusted_blocks(
    matrix: Matrix,
    moments: Moments,
    adjustment: Adjustment,
    places: Places,
    dtype: DTypeLike = float,
) -> Iterator[tuple[Places, NDArray[Any], Flags | None]]:
    """Some columns, adjusted and of unit length, and where their values are missing."""
    n_samples = matrix.shape[0]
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


def _bonferroni(tests: ColumnTests, design: Design) -> float:
    return design.alpha / max(int(np.count_nonzero(~np.isnan(tests.packed))), 1)
