"""Where the F test cannot be trusted on these columns: a better p-value, or else a warning."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmtest._core.matrix import looks_like_genotypes
from skmtest._core.runtime import warn
from skmtest._design.adjustment import Adjustment
from skmtest._design.column_tests import ColumnTests
from skmtest._design.design import Design
from skmtest._design.least_squares import adjusted_contrasts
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
# This many exact tails take most of a second. Beyond it, a p-value above the second number stands
# where the shapes of trait and column say that the exact one is about the same.
_MANY_TAILS, _ALWAYS_EXACT = 10_000, 1e-3
# Shapes are judged on at least this many columns, evenly spaced.
_PROBES = 256
# Spreads are judged on this many, which shows a difference that 1% of the columns have.
_SPREAD_PROBES = 1024


@dataclass(frozen=True, eq=False)
class Safeguards:
    """What is done to the plain p-values of one design.

    Attributes
    ----------
    permutes
        Whether small p-values are to be those of a permutation test.
    wald
        A test whose p-value takes the place of any smaller one.
    small
        The columns that are to get an exact tail.
    """

    design: Design
    permutes: bool
    wald: WaldTest | None
    small: Places

    @classmethod
    def judge(cls, tests: ColumnTests, design: Design, n_tests: int | None = None) -> Safeguards:
        """Look at the columns, which stand for `n_tests`, and warn where nothing helps."""
        small, permutes, wald = (
            np.flatnonzero(tests.packed <= max(_SMALL, design.alpha)),
            False,
            None,
        )
        if not tests.tested.size:
            return cls(design, False, None, small)
        level, residuals = design.alpha / (n_tests or tests.tested.size), tests.residuals
        if residuals is not None and residuals.in_doubt[0]:
            assert tests.statistics is not None
            places, shapes = _examine(tests, design, max(_EXAMINED, design.alpha))
            if residuals.needs_permutation(0, shapes, level):
                rough = residuals.rough_pvalues(0, tests.statistics[places], shapes)
                small = np.union1d(small, places[rough <= max(_SMALL, design.alpha)])
                permutes = True
                if small.size > _MANY_TAILS and design.null == "auto":
                    is_far = residuals.changes_tail(0, tests.statistics[places], shapes)
                    is_far |= tests.packed[places] <= _ALWAYS_EXACT
                    small = np.intersect1d(small, places[is_far], assume_unique=True)
        if design.null == "auto":
            check = _check_classes if design.adjustment.centres else _check_subjects
            wald = check(tests, design, level)
        return cls(design, permutes, wald, small)

    def joined(self, other: Safeguards, small: Places) -> Safeguards:
        """The safeguards of both, for other columns, of which those at `small` get exact tails."""
        return Safeguards(
            self.design, self.permutes or other.permutes, self.wald or other.wald, small
        )

    def apply(self, tests: ColumnTests) -> ColumnTests:
        """The tests with their final p-values, and a line on each change."""
        design, packed, notes = self.design, tests.packed.copy(), []
        adjustment = tests.adjustment
        assert adjustment is not None
        if adjustment.risks is not None or self.permutes:
            work: Callable[..., Floats] = _permutation_tail
            trait: object = tests.residuals
            note = (
                "Small p-values are those of a permutation test, computed by a saddlepoint method"
            )
            if not self.permutes:
                work, trait = _logistic_tail, adjustment
                note = "P-values are the logistic score test's, small ones by a saddlepoint method"
            elif design.null == "auto":
                note += ": the F test's would be too small for this trait and these columns"
            exact = tests.map_columns(work, trait, self.small, adjustment, design.n_jobs)
            packed[self.small] = exact
            notes.append(note)
        effects = tests.effects
        if (wald := self.wald) is not None:
            places, scores = tests.tested, tests.scores.copy()
            scores[places], own = tests.map_columns(
                _wald_test, wald, places, wald.adjustment, design.n_jobs
            )
            packed[places] = np.maximum(packed[places], own)
            if effects is not None:
                with np.errstate(divide="ignore", invalid="ignore"):
                    ratio = np.fmax(tests.scores / scores, 1)
                effects = replace(effects, errors=effects.errors * np.sqrt(ratio))
            notes.append(wald.note)
        return replace(tests, packed=packed, effects=effects, notes=(*tests.notes, *notes))


def _permutation_tail(
    residuals: Residuals, block: Floats, missing: Flags | None, statistics: Floats
) -> Floats:
    left_out = missing if residuals.adjustment.whitener is None else None
    return residuals.permutation_pvalues(
        np.zeros(statistics.size, np.intp), block, statistics, left_out
    )


def _logistic_tail(
    adjustment: Adjustment, block: Floats, missing: Flags | None, statistics: Floats
) -> Floats:
    """A score is x' P times the working trait, of which (case - risk) / w is the skewed part."""
    risks = adjustment.risks
    assert risks is not None
    weights = np.ascontiguousarray(adjustment.whiten(block).T) / (risks * (1 - risks))
    return bernoulli_pvalues(weights, risks, statistics)


def _wald_test(test: WaldTest, block: Floats, missing: Flags | None, statistics: Floats) -> Floats:
    return np.array(test.test(block, missing))


def _wald_residuals(
    test: WaldTest, block: Floats, missing: Flags | None, statistics: Floats
) -> Floats:
    return test.residuals(block, missing)


def _shapes(_: None, block: NDArray[Any], missing: Flags | None, statistics: Floats) -> Floats:
    shapes = Shapes.of(block)
    return np.array([shapes.third, shapes.fourth, shapes.largest])


def _examine(tests: ColumnTests, design: Design, up_to: float) -> tuple[Places, Shapes]:
    """The columns with a p-value `up_to` this one and some others, and their shapes."""
    tested = tests.tested
    chosen = tests.packed[tested] <= up_to
    chosen[:: max(tested.size // _PROBES, 1)] = True
    places = tested[chosen]
    shapes = tests.map_columns(_shapes, None, places, design.adjustment, design.n_jobs, np.float32)
    return places, Shapes(*shapes)


def _probe_residuals(tests: ColumnTests, test: WaldTest) -> Floats:
    """The residuals of some evenly spaced columns."""
    places = tests.tested[:: -(-tests.tested.size // _SPREAD_PROBES)]
    return tests.map_columns(_wald_residuals, test, places, test.adjustment)


def _check_classes(tests: ColumnTests, design: Design, level: float) -> WaldTest | None:
    """Allow for classes with unequal spreads. Genotypes that differ in spread differ in mean."""
    if not design.trait.classes:
        return None
    codes = design.trait.codes
    sizes, residuals = np.bincount(codes), None
    if spreads_matter(sizes, level) and not looks_like_genotypes(tests.matrix):
        linear = Adjustment(design.adjustment.covariates)
        welch = WelchTest(linear, adjusted_contrasts(design.response, linear), codes)
        residuals = _probe_residuals(tests, welch)
    if residuals is None or not spreads_differ(residuals, codes, level):
        if sizes.size > 2:
            _warn_of_outliers(tests, design, level)
        return None
    if shape := misleading_shape(residuals[codes == sizes.argmin()], level):
        warn(
            f"The classes differ in spread, and the columns are {shape}. No test of means is then "
            "safe, so some hits may differ between the classes only in their spread. Transform "
            "the columns first: take logarithms, or M-values for methylation.",
            InvalidPValueWarning,
        )
    return welch


def _warn_of_outliers(tests: ColumnTests, design: Design, level: float) -> None:
    """The tail of the analysis of variance has no correction, so a doubt ends in a warning."""
    codes, n_classes = design.trait.codes, len(design.trait.classes)
    _, shapes = _examine(tests, design, _SMALL)
    smallest = codes == np.bincount(codes).argmin()
    own = Shapes.of((smallest - smallest.mean())[:, None])
    if inflates_tail(own, shapes, len(codes), level):
        warn(
            f"The F test on {n_classes} classes gives too many small p-values here, because "
            "columns have outliers or rare values and a class is small. Transform the columns "
            "(QuantileTransformer with normal output), drop rare alleles, or test one class "
            "against the rest, for which the p-values are corrected.",
            InvalidPValueWarning,
        )


def _check_subjects(tests: ColumnTests, design: Design, level: float) -> WaldTest | None:
    """Allow for conditions that are unevenly alike, or warn of a shape that misleads a mean."""
    contrasts = adjusted_contrasts(design.response, design.adjustment)
    if len(design.trait.classes) > 2 and design.reduction is not None:
        return HotellingTest(design.adjustment, contrasts, design.reduction.subject_of_row)
    residuals = _probe_residuals(tests, WaldTest(design.adjustment, contrasts, np.empty(0, int)))
    if shape := misleading_shape(residuals, level):
        what = "values" if np.ptp(design.trait.values) == 0 else "changes within subjects"
        warn(
            f"The {what} are {shape} in many columns, so with {len(residuals):,} of them the "
            "t-test's p-values may be too small. Transform skewed columns first, as by logarithms, "
            "and trust only hits well beyond the threshold.",
            InvalidPValueWarning,
        )
    return None
