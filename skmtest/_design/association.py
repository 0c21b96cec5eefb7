"""Test every column under a design, with p-values that are valid or else a warning."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from skmtest._core.matrix import Matrix, holds_calls
from skmtest._design.adjustment import Adjustment
from skmtest._design.column_tests import ColumnTests, in_parts
from skmtest._design.design import Design
from skmtest._design.effects import Effects, class_differences, log_odds_ratios
from skmtest._design.least_squares import ColumnFits, fit_classes, fit_responses
from skmtest._design.logistic import working_trait
from skmtest._design.residuals import Residuals
from skmtest._design.safeguards import Safeguards
from skmtest._types import Floats


def associate(matrix: Matrix, design: Design) -> tuple[ColumnTests, Safeguards]:
    """Test each column, and estimate its effect. Also return what made the p-values valid."""
    return next(associate_all(matrix, [design]))


def associate_all(
    matrix: Matrix, designs: Sequence[Design]
) -> Iterator[tuple[ColumnTests, Safeguards]]:
    """The same for each of some designs in one pass, where each `shares_columns` with the first."""
    if designs[0].loco is not None:
        yield _associate_parts(matrix, *designs)
        return
    for design, tests in zip(
        designs, plain_tests(designs[0].rows_of(matrix), designs), strict=True
    ):
        safeguards = Safeguards.judge(tests, design)
        tests = safeguards.apply(with_effects(tests, design, matrix))
        yield replace(tests, notes=(*design.notes, *tests.notes)), safeguards


def _associate_parts(matrix: Matrix, design: Design) -> tuple[ColumnTests, Safeguards]:
    """Each part is judged on its own, at the level of the whole family."""
    every = Safeguards(design, False, None, np.empty(0, np.intp))

    def test(rows: Matrix, part: Design) -> ColumnTests:
        nonlocal every
        (tests,) = plain_tests(rows, [part])
        safeguards = Safeguards.judge(tests, part, matrix.shape[1])
        every = every.joined(safeguards, every.small)
        return safeguards.apply(with_effects(tests, part, matrix))

    tests = in_parts(test, design.rows_of(matrix), design)
    return replace(tests, notes=(*design.notes, *tests.notes)), every


def plain_tests(rows: Matrix, designs: Sequence[Design]) -> Iterator[ColumnTests]:
    """The F tests, or a logistic model's score tests with a normal tail, on a design's rows."""
    first = designs[0]
    if first.loco is not None:
        yield in_parts(lambda own, part: next(plain_tests(own, [part])), rows, first)
    elif len(first.trait.classes) > 2:
        yield _test_classes(rows, first)
    elif first.adjustment.risks is not None:
        yield _test_logistic(rows, first, first.adjustment.risks)
    else:
        yield from _test_traits(rows, designs)


def with_effects(tests: ColumnTests, design: Design, matrix: Matrix) -> ColumnTests:
    """Add the effects that take work of their own. `matrix` has the samples in its rows."""
    trait, effects = design.trait, tests.effects
    if (other := design.effects_from) is not None:
        effects = next(plain_tests(other.rows_of(matrix), [other])).effects
        assert effects is not None
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.abs(effects.sizes) / np.sqrt(tests.scores)
        effects = replace(effects, errors=errors)
    elif effects is not None and len(trait.classes) == 2 and holds_calls(tests.matrix):
        effects = log_odds_ratios(tests.matrix, design, tests.packed, effects.sizes, effects.errors)
    elif design.adjustment.risks is not None:
        linear = replace(design, adjustment=Adjustment(design.adjustment.covariates), null="normal")
        effects = next(_test_traits(tests.matrix, [linear])).effects
    return replace(tests, effects=effects)


def _test_traits(matrix: Matrix, designs: Sequence[Design]) -> Iterator[ColumnTests]:
    """Least squares on measurements, on two classes as 0 and 1, or on a constant."""
    adjustment = designs[0].adjustment
    traits = [
        Residuals.of(design.response, adjustment, design.null if adjustment.centres else "normal")
        for design in designs
    ]
    # An evened trait is tested, but its effects are those of the plain one.
    responses = [part for one in traits for part in (one.tested, one.plain)[: 1 + one.evened[0]]]
    fits = fit_responses(matrix, adjustment, np.hstack(responses), designs[0].n_jobs)
    for design, residuals in zip(designs, traits, strict=True):
        plain = next(fits)
        tests, notes = ColumnTests.of(matrix, plain, design.adjustment), design.adjustment.notes
        if residuals.evened[0]:
            plain = next(fits)
            notes += (
                "The trait varies more in some samples than in others, so its spread is evened out",
            )
        effects = _linear_effects(plain, design, float(residuals.lengths[0]), holds_calls(matrix))
        yield replace(tests, effects=effects, notes=notes, residuals=residuals)


def _linear_effects(fits: ColumnFits, design: Design, length: float, of_calls: bool) -> Effects:
    """The effects on a trait of this adjusted `length`."""
    trait = design.trait
    if trait.classes and of_calls:
        # Near the null, a slope on 0 and 1 is the log odds ratio times the variance of the classes.
        return Effects(*fits.slopes(length / trait.values.var()), "")
    if trait.classes:
        return class_differences(trait, *fits.differences(length))
    if np.ptp(trait.values) == 0:
        return Effects(*fits.differences(length), "the column's mean")
    meaning = "the change in the trait for one unit of the column"
    return Effects(*fits.slopes(length), meaning + _within(design))


def _test_classes(matrix: Matrix, design: Design) -> ColumnTests:
    """The analysis of variance."""
    adjustment, n_classes = design.adjustment, len(design.trait.classes)
    fits = fit_classes(matrix, adjustment, design.response)
    n_contrasts = n_classes - 1 if adjustment.only_centres else len(fits.moments.products)
    meaning = f"the share of the column's variance that lies between the {n_classes} classes"
    effects = Effects(fits.share, np.full(fits.share.size, np.nan), meaning + _within(design))
    return replace(ColumnTests.of(matrix, fits, adjustment, n_contrasts), effects=effects)


def _within(design: Design) -> str:
    return "" if design.adjustment.centres else ", within subjects"


def _test_logistic(matrix: Matrix, design: Design, risks: Floats) -> ColumnTests:
    """Score tests: z = x'(y - risks) / sqrt(V), with V the adjusted column's weighted squares."""
    trait, adjustment, variances = design.trait, design.adjustment, risks * (1 - risks)
    residuals = adjustment.apply(working_trait(trait.values, risks)[:, None])
    length = np.linalg.norm(residuals)
    (fits,) = fit_responses(matrix, adjustment, residuals / length, design.n_jobs)
    # Fitted risks follow the cases too closely: each variance is short by its sample's leverage.
    leverage = adjustment.leverage @ variances / variances.sum()
    length *= np.sqrt((1 - leverage) / (1 - 1 / risks.size))
    errors = 1 / np.sqrt(np.where(fits.moments.varies, fits.moments.squares, np.nan))
    statistics = fits.moments.products[0] * length * errors
    packed = 2 * special.ndtr(-np.abs(statistics))
    first_step = Effects(statistics * errors, errors, "")  # toward the log odds ratio
    known = (fits.moments, 1, statistics, adjustment, first_step, adjustment.notes)
    return ColumnTests(matrix, statistics**2, packed, *known)
