"""Which test each column gets, and why.

Genotypes are the predictor, and the trait is the response: of least squares, of a logistic model
for two classes with covariates, or of a mixed model. So is any column with a kinship, or with
null="permutation".

Measured columns are the response of one linear model, in these steps:

1. Least squares on the design's rows. That is all that null="normal" does.
2. Weights: for each count by its size, for the subjects of one moderated sample by their spread,
   and for classes by one ratio of their spreads, if that could mislead the test.
3. Degrees of freedom: moderation adds those of the prior.

`Safeguards` then checks the tail of either kind on the columns themselves, and the last step takes
one side of the test, if that was asked for.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, starmap

import numpy as np
from scipy import special

from skmtest._core.alleles import AlleleCounts
from skmtest._core.lazy import LazyMatrix, SexLinkage
from skmtest._core.matrix import Matrix, holds_calls
from skmtest._core.runtime import naming_part
from skmtest._core.wording import option
from skmtest._design.adjustment import Adjustment
from skmtest._design.column_tests import ColumnTests, in_parts
from skmtest._design.counts import Trend
from skmtest._design.design import Design
from skmtest._design.effects import Effects, linear_effects, log_odds_ratios
from skmtest._design.least_squares import ColumnFits, Sums, fit_classes, fit_responses, sum_columns
from skmtest._design.limits import warn_of_cost
from skmtest._design.linear_model import mean_square_correlation, probe_columns, unit_columns
from skmtest._design.logistic import working_trait
from skmtest._design.moderation import Prior
from skmtest._design.residuals import Residuals
from skmtest._design.safeguards import Safeguards
from skmtest._design.spreads import ClassWeights, subject_scales
from skmtest._types import Floats, Items, Places

# A summary points to moderation below this many degrees of freedom, where at 20,000 tests it
# lowers the t that is needed by a tenth or more, and from this many columns, which fix a prior.
_FEW_FREEDOM, _MANY_COLUMNS = 20, 100
# It also does where one sample's subjects differ in spread by this factor, as real images do.
_UNEVEN = 2.0
# Arrays of this many values stay in the cache, and are long enough for tabulated p-values.
_STEP = 2**17
_EVENED = "The trait varies more in some samples than in others, so its spread is evened out"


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
    passed = plain_tests(designs[0].rows_of(matrix), designs)
    # No name here holds a trait's long arrays, so that the caller can free them.
    for design in designs:
        yield _made_valid(matrix, next(passed), design)


def _made_valid(
    matrix: Matrix, plain: ColumnTests, design: Design
) -> tuple[ColumnTests, Safeguards]:
    tests = plain
    if design.columns_respond and tests.tested.size:
        design, tests = _weigh_and_moderate(plain, design)
    if (other := design.effects_from) is not None and other.reduction is not design.reduction:
        (plain,) = plain_tests(other.rows_of(matrix), [other])
    safeguards = Safeguards.judge(tests, design)
    tests = safeguards.apply(with_effects(tests, design, plain))
    warn_of_cost(plain, tests, design, safeguards.is_exact)
    if design.adjustment.whitener is not None and design.effects_from is not None:
        tests = replace(tests, scores=plain.scores)  # those of scikit-learn's F tests
    return _finished(matrix, tests, design), safeguards


def _associate_parts(matrix: Matrix, design: Design) -> tuple[ColumnTests, Safeguards]:
    """Each part is judged on its own, at the level of the whole family."""
    every = Safeguards(design, np.empty(0, np.intp))

    def test(rows: Matrix, part: Design) -> ColumnTests:
        nonlocal every
        (tests,) = plain_tests(rows, [part])
        safeguards = Safeguards.judge(tests, part, matrix.shape[1])
        every = every.joined(safeguards, every.small)
        return safeguards.apply(with_effects(tests, part, tests))

    return _finished(matrix, in_parts(test, design.rows_of(matrix), design), design), every


def _finished(matrix: Matrix, tests: ColumnTests, design: Design) -> ColumnTests:
    notes = [*design.notes, *tests.notes, *_moderation_hint(tests, design)]
    tests = replace(tests, notes=(*notes,)).one_sided(design.analysis.alternative)
    if isinstance(matrix, LazyMatrix) and design.adjustment.centres:
        linked = matrix._sex_linkage()
        return tests if linked is None else _with_sex_linked(matrix, linked, tests, design)
    return tests


def _moderation_hint(tests: ColumnTests, design: Design) -> list[str]:
    """A line for a summary, where a plain test of many measured columns leaves much unfound."""
    if tests.fits is None or tests.fits.prior is not None or tests.tested.size < _MANY_COLUMNS:
        return []
    moderate = option("moderate", True)
    if design.model.freedom < _FEW_FREEDOM:
        return [
            f"With this few samples, {moderate} often finds far more, if the columns are measured "
            "alike, as genes are"
        ]
    if design.tests_mean and not design.adjustment.of_changes:
        scales = subject_scales(probe_columns(tests.matrix, tests.tested))
        if scales.max() > _UNEVEN * scales.min():
            return [f"Some subjects are far noisier than others, so {moderate} may find far more"]
    return []


def _with_sex_linked(
    matrix: LazyMatrix, linked: SexLinkage, tests: ColumnTests, design: Design
) -> ColumnTests:
    """Put in the tests that X and Y get from their own designs, and count haploid calls once."""
    assert tests.effects is not None
    effects, squares = tests.effects, tests.moments.squares.copy()
    own = (tests.packed, tests.scores, effects.sizes, effects.errors)
    packed, scores, sizes, errors = (values.copy() for values in own)
    frequencies, calls = tests.frequencies_and_calls()
    calls = calls.copy()

    def count(columns: Places, variants: LazyMatrix) -> None:
        counts = AlleleCounts.of(variants)
        frequencies[columns] = counts.copies / np.where(counts.alleles > 0, counts.alleles, np.nan)

    if design.tested.shape[1] == 1:
        haploid = np.concatenate([linked.y, linked.mt])
        sizes[haploid], errors[haploid] = 2 * sizes[haploid], 2 * errors[haploid]
    count(linked.x, matrix._view(linked.x))
    for name, columns, rows, part in design.sex_linked:
        variants = matrix._view(columns)[rows]
        packed[columns] = scores[columns] = sizes[columns] = errors[columns] = np.nan
        count(columns, variants)
        calls[columns] = variants.column_sums().n_present
        if part is not None:
            with naming_part(name):
                found, _ = associate(variants, replace(part, n_jobs=design.n_jobs))
            packed[columns], scores[columns] = found.packed, found.scores
            calls[columns] = found.moments.count
            if found.effects is not None and found.effects.meaning == effects.meaning:
                sizes[columns], errors[columns] = found.effects.sizes, found.effects.errors
        # The law passes over a column without squares. Among all samples, Y shows mostly sex.
        squares[columns[np.isnan(packed[columns]) | (name == "Y")]] = 0
    return replace(
        tests,
        packed=packed,
        scores=scores,
        effects=replace(effects, sizes=sizes, errors=errors),
        moments=replace(tests.moments, squares=squares),
        alleles=(frequencies, calls),
    )


def _weigh_and_moderate(plain: ColumnTests, design: Design) -> tuple[Design, ColumnTests]:
    """Steps 2 and 3, from the tests of step 1."""
    analysis, trait, fits, notes = design.analysis, design.trait, plain.fits, []
    has_classes = bool(trait.classes) and design.adjustment.centres and analysis.null == "auto"
    if not (has_classes or analysis.moderate):
        return design, plain
    assert fits is not None
    start, probes = design, probe_columns(plain.matrix, plain.tested)

    if design.counts is not None:
        depths = np.log2(design.counts.depths)[:, None]
        depths = depths if design.reduction is None else design.reduction.apply(depths)
        design = replace(design, trend=Trend.fit(design.model, fits, depths[:, 0]))
    level = analysis.level(plain.tested.size)
    if has_classes and (weights := ClassWeights.fit(design.model, probes, trait.codes, level)):
        adjustment = design.adjustment.weighted(np.exp(-weights.logs[trait.codes] / 2))
        other = None if analysis.moderate else design
        design = replace(design, adjustment=adjustment, margin=weights.margin, effects_from=other)
        notes.append(weights.describe(trait.classes))
    elif design.tests_mean and not design.adjustment.of_changes:
        scales = subject_scales(probes)
        design = replace(design, adjustment=design.adjustment.weighted(scales))
        notes.append(
            "Each subject is weighted by its spread over all columns; the weights differ by a "
            f"factor of up to {(scales.max() / scales.min()) ** 2:.1f}"
        )
    tests = plain if design is start else next(plain_tests(plain.matrix, [design]))

    if analysis.moderate:
        fits = tests.fits
        assert fits is not None
        units = unit_columns(design.model.residuals(probes))
        likeness = mean_square_correlation(units, design.model.freedom)
        shown = fits.tested & ~fits.is_exact
        prior = Prior.fit(fits.residual[shown], (fits.freedom - fits.between)[shown], likeness)
        tests = _tests_of(plain.matrix, replace(fits, prior=prior), design)
        notes.append(
            f"Variances are moderated: the other columns add {prior.freedom:.1f} degrees of "
            f"freedom to each one's {design.model.freedom:,}"
        )
    return design, replace(tests, notes=(*tests.notes, *notes))


def plain_tests(rows: Matrix, designs: Sequence[Design]) -> Iterator[ColumnTests]:
    """The F tests, or a logistic model's score tests with a normal tail, on a design's rows."""
    first = designs[0]
    adjustment = first.adjustment
    if first.loco is not None:
        yield in_parts(lambda own, part: next(plain_tests(own, [part])), rows, first)
    elif adjustment.risks is not None:
        yield _test_logistic(rows, first, adjustment.risks)
    elif first.tested.shape[1] > 1 and adjustment.only_centres and first.is_plain_classes:
        yield _tests_of(rows, fit_classes(rows, adjustment, first.tested), first)
    elif first.trait.is_single and first.trend is None and adjustment.subjects is None:
        yield from _test_traits(rows, designs)
    else:
        yield _tests_of(rows, first.model.fit(rows, first.n_jobs), first)


def with_effects(tests: ColumnTests, design: Design, plain: ColumnTests) -> ColumnTests:
    """Add the effects that take work of their own. `plain` is from `design.effects_from`."""
    trait, effects = design.trait, tests.effects
    assert effects is not None
    if (other := design.effects_from) is not None:
        assert plain.effects is not None
        errors = effects.errors
        if other.reduction is not design.reduction:
            with np.errstate(divide="ignore", invalid="ignore"):
                errors = np.abs(plain.effects.sizes) / np.sqrt(tests.scores)
        effects = replace(plain.effects, errors=errors)
    elif trait.is_single and trait.classes and holds_calls(tests.matrix):
        effects = log_odds_ratios(tests.matrix, design, tests.packed, effects.sizes, effects.errors)
    elif design.adjustment.risks is not None:
        linear = replace(design, adjustment=Adjustment(design.adjustment.covariates))
        fits = linear.model.fit(tests.matrix, design.n_jobs)
        effects = linear_effects(fits, linear, of_calls=False)
    return replace(tests, effects=effects)


def _tests_of(matrix: Matrix, fits: ColumnFits, design: Design) -> ColumnTests:
    """The F tests of a model in which the columns are the response."""
    size = len(design.trait.classes) - 1 if design.is_plain_classes else 0
    if not (size and design.adjustment.only_centres):
        size = design.model.contrasts.shape[1]
    effects = linear_effects(fits, design, of_calls=False)
    return replace(ColumnTests.of(matrix, fits, design, size), effects=effects)


def _test_traits(matrix: Matrix, designs: Sequence[Design]) -> Iterator[ColumnTests]:
    """Least squares on measurements, on two classes as 0 and 1, or on a constant, in one pass."""
    adjustment = designs[0].adjustment
    traits = []
    for design in designs:
        null = design.analysis.null if adjustment.centres else "normal"
        # Only a trait that is the response, or whose slope on the column is asked for, is evened.
        is_given = design.trait.classes or design.trait.meaning or design.analysis.moderate
        evens = not (design.columns_respond and is_given)
        traits.append(Residuals.of(design.tested, adjustment, null, evens=evens))
    # An evened trait is tested, but its effects are those of the plain one.
    responses = [part for one in traits for part in (one.tested, one.plain)[: 1 + one.evened[0]]]
    given, n_jobs = (matrix, adjustment, np.hstack(responses)), designs[0].n_jobs
    sums = sum_columns(*given, 1, n_jobs) if isinstance(matrix, LazyMatrix) else None
    fits = fit_responses(*given, n_jobs)  # lazy, and drawn on only for a matrix in memory
    firsts = accumulate((1 + one.evened[0] for one in traits), initial=0)

    def test(design: Design, residuals: Residuals, models: range) -> ColumnTests:
        nonlocal sums
        if sums is None:
            tests = _tests_of_trait(matrix, design, [next(fits) for _ in models])
        else:
            tests = _tests_in_steps(matrix, design, sums, models)
            sums = None if design is designs[-1] else sums
        notes = (*tests.notes, *[_EVENED] * (len(models) - 1))
        return replace(tests, notes=notes, residuals=residuals)

    return map(test, designs, traits, starmap(range, pairwise(firsts)))


def _tests_of_trait(matrix: Matrix, design: Design, fits: list[ColumnFits]) -> ColumnTests:
    """The tests of the first fits, with the effects of the last."""
    effects = linear_effects(fits[-1], design, of_calls=holds_calls(matrix))
    return replace(ColumnTests.of(matrix, fits[0], design), effects=effects)


def _tests_in_steps(matrix: Matrix, design: Design, sums: Sums, models: range) -> ColumnTests:
    """The same for a genome's variants, without a long array for each step of the arithmetic."""
    size, adjustment = matrix.shape[1], design.adjustment
    if design.columns_respond or size < 2 * _STEP:
        return _tests_of_trait(matrix, design, [sums.fits(adjustment, at) for at in models])
    packed, sizes, errors = (np.empty(size) for _ in range(3))
    scores: Items = np.empty(size, np.float32)  # the sums have no more digits
    statistics = np.empty_like(scores)
    for part in starmap(slice, pairwise(np.linspace(0, size, size // _STEP + 1).astype(int))):
        fits = [sums.fits(adjustment, at, part=part) for at in models]
        found = _tests_of_trait(matrix, design, fits)
        assert found.effects is not None
        scores[part], packed[part], statistics[part] = found.scores, found.packed, found.statistics
        sizes[part], errors[part] = found.effects.sizes, found.effects.errors
        effects = replace(found.effects, sizes=sizes, errors=errors)
    moments = replace(sums.moments, products=np.empty((0, size)))
    return ColumnTests(
        matrix, scores, packed, moments, 1, statistics, adjustment, effects, found.notes
    )


def _test_logistic(matrix: Matrix, design: Design, risks: Floats) -> ColumnTests:
    """Score tests: z = x'(y - risks) / sqrt(V), with V the adjusted column's weighted squares."""
    trait, adjustment, variances = design.trait, design.adjustment, risks * (1 - risks)
    residuals = adjustment.apply(working_trait(trait.values, risks)[:, None])
    length = np.linalg.norm(residuals)
    (fits,) = fit_responses(matrix, adjustment, residuals / length, design.n_jobs)
    # Fitted risks follow the cases too closely: each variance is short by its sample's leverage.
    leverage = adjustment.leverage @ variances / variances.sum()
    length *= np.sqrt((1 - leverage) / (1 - 1 / risks.size))
    # The samples that a column has may hold more than their share of the trait's variance.
    kept, share = fits.kept, np.maximum(fits.freedom, 1) / adjustment.freedom
    length = length * np.sqrt(np.minimum(kept, share))
    errors = 1 / np.sqrt(np.where(fits.tested, fits.total, np.nan))
    statistics = fits.moments.products[0] * length * errors
    packed = 2 * special.ndtr(-np.abs(statistics))
    first_step = Effects(statistics * errors, errors, "")  # toward the log odds ratio
    known = (fits.moments, 1, statistics, adjustment, first_step, adjustment.notes)
    return ColumnTests(matrix, statistics**2, packed, *known)
