"""Where the F test's tail cannot be trusted on these columns: a better one, or else a warning.

- A skewed trait, or a small class, meets skewed columns: the permutation tail, if the samples allow
  p-values as small as the threshold. If not, decoys say how many degrees of freedom to drop.
- Columns have class spreads of their own, or subjects respond unevenly: a Wald test, or fewer
  degrees of freedom, whichever leaves more of them.
- Two equal classes, pairs and one sample keep the t-test, and get a warning where it misleads.
- A column without any error gets the chance that shuffled samples fit as well.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skmtest._core.matrix import dense_columns
from skmtest._core.pvalues import pack
from skmtest._core.runtime import warn
from skmtest._design.adjustment import Adjustment
from skmtest._design.column_tests import ColumnTests
from skmtest._design.decoys import Decoys, Excess
from skmtest._design.design import Design
from skmtest._design.effects import DERIVED_NOTE, errors_from_pvalues
from skmtest._design.limits import (
    GROSS_EXCESS,
    warn_of_excess,
    warn_of_few_residuals,
    warn_of_holes,
    warn_of_shape,
    warn_of_skewed_class,
)
from skmtest._design.linear_model import mean_square_correlation, probe_columns, unit_columns
from skmtest._design.residuals import Residuals
from skmtest._design.saddlepoint import bernoulli_pvalues
from skmtest._design.shapes import Shapes
from skmtest._design.spreads import HotellingTest, WaldTest, WelchTest
from skmtest._types import Flags, Floats, Places, Reals
from skmtest.exceptions import InvalidPValueWarning

# P-values up to this one, or up to alpha, are computed exactly. Larger ones select nothing.
_SMALL = 0.05
# On the short side of a skewed trait the true p-value is below the F test's. Two carriers with the
# lowest values of a log-normal trait, at a true p of 1e-5, have an F-test p of about 0.2.
_EXAMINED = 0.25
# This many exact tails take most of a second. Beyond it, a p-value above the second number stands
# where the shapes of trait and column say that the exact one is about the same.
_MANY_TAILS, _ALWAYS_EXACT = 10_000, 1e-3
# Up to this p-value, a standard error is derived from it. Above, effect / z is noise over noise.
_DERIVED = 0.1
# Shapes are judged on at least this many columns, evenly spaced.
_PROBES = 256
# A permutation test passes only classes that hardly overlap, unless this many orders of the samples
# lie beyond the threshold. At 5,000 tests, 20 against 12 have that many, and 20 against 5 none.
_LEAST_ORDERS = 1000
# Genotypes are summed to six digits, so they fit exactly where R^2 / (1 - R^2) is above this.
_EXACT_CALLS = 1e5
# Decoys may pass this many times too often, which is an error rate of 0.06 for 0.05. Flips may
# reach the second number unless the Wald test is cheap, since true effects raise their rate too.
_CHEAP_EXCESS, _COSTLY_EXCESS = 1.2, 1.5
# Decoys are tested on columns with p-values above this, if there are the second number of those. A
# true effect often comes with another spread: on leukaemia arrays, 20 against 5, flips showed an
# excess of 2.5 in all the columns, and none in these.
_QUIET, _LEAST_QUIET = 0.1, 100
# A Wald test is cheap from this many degrees of freedom: at a level of 1e-5, its t is then about a
# quarter above the normal law's.
_CHEAP_FREEDOM = 24
# From this many, subjects can spare the few degrees of freedom that even a slight excess asks for.
# Without that, three conditions in 20 subjects had an error rate of 0.085.
_SPARE_FREEDOM = 8
# Decoys can clear subjects only if the columns are worth this many independent ones. Arrays are
# worth more, and smooth curves fewer.
_LEAST_INDEPENDENT = 6


@dataclass(frozen=True, eq=False)
class Safeguards:
    """What is done to the plain p-values of one design.

    Attributes
    ----------
    small
        The columns that are to get an exact tail.
    permutes
        Whether small p-values are to be those of a permutation test.
    wald
        A test whose p-value takes the place of any smaller one.
    doubt
        What is added to 1 over the degrees of freedom.
    """

    design: Design
    small: Places
    permutes: bool = False
    wald: WaldTest | None = None
    doubt: float = 0.0

    @classmethod
    def judge(cls, tests: ColumnTests, design: Design, n_tests: int | None = None) -> Safeguards:
        """Look at the columns, which stand for `n_tests`, and warn where nothing helps."""
        analysis, trait = design.analysis, design.trait
        found = cls(design, np.flatnonzero(tests.packed <= max(_SMALL, analysis.largest_hit)))
        if not tests.tested.size:
            return found
        level = analysis.level(n_tests or tests.tested.size)
        if design.adjustment.is_mixed:
            warn_of_holes(tests, design, level)
        if analysis.null == "normal":
            return found
        if tests.prior is not None and tests.prior.freedom:
            warn_of_few_residuals(design)
        if design.tests_mean:
            warn_of_shape(tests, design, level)
            return found
        if design.adjustment.subjects is not None:
            return found._for_subjects(tests, level)

        can_permute = trait.is_single and not design.columns_respond
        if design.columns_respond and tests.residuals is not None and not _are_equal(design):
            can_permute = trait.least_chance <= np.log10(level / _LEAST_ORDERS)
        if can_permute and tests.residuals is not None:
            found = found._with_permutation(tests, tests.residuals, level)
        has_spreads = bool(trait.classes) and not design.of_genotypes
        if analysis.null == "auto" and (has_spreads or not can_permute):
            found = found._for_samples(tests, level, can_permute)
        return found

    def _with_permutation(
        self, tests: ColumnTests, residuals: Residuals, level: float
    ) -> Safeguards:
        design, up_to = self.design, max(_SMALL, self.design.analysis.largest_hit)
        if not residuals.in_doubt[0]:
            return self
        places = tests.tested
        chosen = tests.packed[places] <= max(_EXAMINED, up_to)
        chosen[:: max(places.size // _PROBES, 1)] = True
        places = places[chosen]

        def shapes_without(effect: Floats | None) -> Shapes:
            how = design.adjustment, design.n_jobs, np.float32
            return Shapes(*tests.map_columns(_shapes, effect, places, *how))

        # True effects of classes give a column two humps, which are no shape of its errors. The
        # fit to a measurement stays in, since it would hide an outlier that the two have in common.
        has_humps = design.columns_respond and bool(design.trait.classes)
        shapes = shapes_without(residuals.plain if has_humps else None)
        if not residuals.needs_permutation(0, shapes, level):
            return self
        assert tests.statistics is not None
        shapes = shapes_without(None) if has_humps else shapes
        rough = residuals.rough_pvalues(0, tests.statistics[places], shapes)
        small = np.union1d(self.small, places[rough <= up_to])
        if small.size > _MANY_TAILS and design.analysis.null == "auto":
            is_far = residuals.changes_tail(0, tests.statistics[places], shapes)
            is_far |= tests.packed[places] <= _ALWAYS_EXACT
            small = np.intersect1d(small, places[is_far], assume_unique=True)
        return replace(self, small=small, permutes=True)

    def _for_samples(self, tests: ColumnTests, level: float, can_permute: bool) -> Safeguards:
        design, trait = self.design, self.design.trait
        residuals = _quiet_residuals(tests, design)
        decoys = Decoys(design.model, residuals, tests.prior)
        shuffled = Excess() if can_permute else decoys.shuffled(level, design.margin)
        flipped = (
            decoys.flipped(level, trait.codes)
            if trait.classes and not design.of_genotypes
            else Excess()
        )
        if design.of_genotypes or _are_equal(design):
            warn_of_excess(max(shuffled, flipped, key=lambda one: one.evident), design)
            return self
        # An outlier lowers a plain t, by raising the variance, but hardly a moderated one. There
        # any excess is met: on 20 against 5 real arrays, the error rate was 0.07 without that.
        is_bold = tests.prior is not None and not trait.is_balanced
        is_met = is_bold or shuffled.evident > _CHEAP_EXCESS
        found = replace(self, doubt=shuffled.doubt * is_met)
        if trait.classes:
            found = found._remedied(flipped, WelchTest(design.model, trait.codes), tests)
            if found.wald is not None or design.effects_from is not None:
                warn_of_skewed_class(residuals, design, level)
        return found

    def _for_subjects(self, tests: ColumnTests, level: float) -> Safeguards:
        model, subjects = self.design.model, self.design.adjustment.subjects
        assert subjects is not None
        if self.design.trait.is_single and np.bincount(subjects).max() == 2:
            return self
        wald, residuals = HotellingTest(model, subjects), _quiet_residuals(tests, self.design)
        likeness = mean_square_correlation(unit_columns(residuals), model.freedom)
        if wald.freedom >= _CHEAP_FREEDOM or likeness * _LEAST_INDEPENDENT > 1:
            return replace(self, wald=wald)
        excess = Decoys(model, residuals, tests.prior).flipped(level)
        if wald.freedom >= _SPARE_FREEDOM and excess.evident <= _COSTLY_EXCESS:
            return replace(self, doubt=excess.doubt)
        return self._remedied(excess, wald, tests)

    def _remedied(self, excess: Excess, wald: WaldTest, tests: ColumnTests) -> Safeguards:
        """Meet an excess under flips by the Wald test, or by doubt if that leaves more freedom."""
        is_cheap = wald.freedom >= _CHEAP_FREEDOM
        if excess.evident <= (_CHEAP_EXCESS if is_cheap else _COSTLY_EXCESS):
            return self
        if tests.fits is None or is_cheap:
            return replace(self, wald=wald)
        if wald.freedom * (1 / tests.fits.within.max() + excess.doubt) >= 1:
            return replace(self, wald=wald)
        if excess.evident > GROSS_EXCESS or self.design.adjustment.subjects is None:
            warn(
                "Some columns vary far more in one class or condition than the others do, and the "
                "samples are too few to test each on its own spreads. So small p-values may come "
                "too often. Look at the values behind any hit near the threshold.",
                InvalidPValueWarning,
            )
        return replace(self, doubt=self.doubt + excess.doubt)

    @property
    def is_exact(self) -> bool:
        """Whether small p-values come from a saddlepoint."""
        return self.permutes or self.design.adjustment.risks is not None

    def joined(self, other: Safeguards, small: Places) -> Safeguards:
        """The safeguards of both, for other columns, of which those at `small` get exact tails."""
        permutes, doubt = self.permutes or other.permutes, max(self.doubt, other.doubt)
        return Safeguards(self.design, small, permutes, self.wald or other.wald, doubt)

    def describe(self) -> list[str]:
        """A line on each change."""
        lines = []
        if self.doubt:
            lines.append(
                "The columns have outliers or uneven spreads, so the tests get fewer degrees of "
                "freedom, as checked on their residuals"
            )
        if self.permutes:
            lines.append(
                "Small p-values are those of a permutation test, computed by a saddlepoint method"
            )
            if self.design.analysis.null == "auto":
                lines[-1] += ": the F test's would be too small for this trait and these columns"
        elif self.design.adjustment.risks is not None:
            lines.append(
                "P-values are the logistic score test's, small ones by a saddlepoint method"
            )
        return lines + ([] if self.wald is None else [self.wald.note])

    def apply(self, tests: ColumnTests) -> ColumnTests:
        """The tests with their final p-values, and a line on each change.

        On genotypes, the plain p-values are overwritten.
        """
        design, packed, adjustment = self.design, tests.packed, tests.adjustment
        assert adjustment is not None
        if not design.of_genotypes:  # `warn_of_cost` needs the plain ones
            packed = packed.copy()
        if self.is_exact:
            work: Callable[..., Floats] = _permutation_tail if self.permutes else _logistic_tail
            trait = tests.residuals if self.permutes else adjustment
            packed[self.small] = tests.map_columns(
                work, trait, self.small, adjustment, design.n_jobs
            )
        if (fits := tests.fits) is not None:
            if self.doubt:
                packed = np.maximum(
                    packed, fits.packed_pvalues(self.doubt, adjustment.subjects is not None)
                )
            if fits.prior is None or not fits.prior.freedom:
                _bound_exact_fits(packed, fits.is_exact, tests, design)
        elif design.analysis.null == "auto" and adjustment.whitener is None:
            _bound_exact_fits(
                packed, tests.scores > _EXACT_CALLS * adjustment.freedom, tests, design
            )
        effects = tests.effects
        if (wald := self.wald) is not None:
            places, scores = tests.tested, tests.scores.copy()
            scores[places], own = tests.map_columns(
                _wald_test, wald, places, wald.model.adjustment, design.n_jobs
            )
            packed[places] = np.maximum(packed[places], own)
            if effects is not None:
                with np.errstate(divide="ignore", invalid="ignore"):
                    errors = effects.errors * np.sqrt(np.fmax(tests.scores / scores, 1))
                effects = replace(effects, errors=errors)
        notes = (*tests.notes, *self.describe())
        if effects is not None and self.derives_errors(tests):
            small, errors = self.small[packed[self.small] <= _DERIVED], effects.errors.copy()
            errors[small] = errors_from_pvalues(effects.sizes[small], packed[small])
            effects, notes = replace(effects, errors=errors), (*notes, DERIVED_NOTE)
        return replace(tests, packed=packed, effects=effects, notes=notes)

    def derives_errors(self, tests: ColumnTests) -> bool:
        """Whether the p-values come from another test than that of effect / standard error."""
        is_evened = tests.residuals is not None and bool(tests.residuals.evened[0])
        is_log_odds = tests.effects is not None and tests.effects.is_log_odds
        return self.design.analysis.null != "normal" and (self.is_exact or is_evened or is_log_odds)


def _are_equal(design: Design) -> bool:
    """Whether there are two classes of one size, whose t-test neither skew nor spread can tilt."""
    return design.trait.is_single and design.trait.is_balanced


def _quiet_residuals(tests: ColumnTests, design: Design) -> Floats:
    """The residuals of some columns that show no effect, among which the null ones are."""
    quiet = np.flatnonzero(tests.packed > _QUIET)
    places = quiet if quiet.size >= min(_LEAST_QUIET, tests.tested.size // 2 + 1) else tests.tested
    return design.model.residuals(probe_columns(tests.matrix, places))


def _bound_exact_fits(packed: Floats, is_exact: Flags, tests: ColumnTests, design: Design) -> None:
    """A column without any error gets the chance that shuffles, or flips, would fit as well."""
    places, subjects = np.flatnonzero(is_exact), design.adjustment.subjects
    if not places.size or (design.analysis.null == "normal" and not design.tests_mean):
        return
    patterns, which = np.unique(
        ~np.isnan(dense_columns(tests.matrix, places)), axis=1, return_inverse=True
    )
    chances = []
    for present in patterns.T:
        if design.adjustment.centres:
            chances.append(replace(design.trait, values=design.trait.values[present]).least_chance)
        else:
            count = (
                present.sum() if subjects is None else (np.bincount(subjects, present) > 1).sum()
            )
            chances.append((1 - count) * np.log10(2))
    packed[places] = pack(np.array(chances))[which.ravel()]


def _permutation_tail(
    residuals: Residuals, block: Floats, missing: Flags | None, statistics: Floats
) -> Floats:
    left_out = None if residuals.adjustment.is_mixed else missing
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


def _shapes(
    effect: Floats | None, block: Reals, missing: Flags | None, statistics: Floats
) -> Floats:
    if effect is not None:
        block -= effect * (effect.T @ block)
    shapes = Shapes.of(block)
    return np.array([shapes.third, shapes.fourth, shapes.largest])
