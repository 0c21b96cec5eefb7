"""Stage 1: what a check is, the checks that need no model, and the series left to be fitted."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skmtest._core import screening
from skmtest._core.pvalues import is_named, to_pvalues
from skmtest._dependence.moving_average.series import (
    Copies,
    FamilyScores,
    Null,
    Placement,
    effects_adjoin,
    find_filler,
    flat_starts,
    mark_effects,
    null_scores,
    signed_scores,
    untie,
)
from skmtest._types import Floats, Places
from skmtest.exceptions import DiscreteInputWarning, FewTestsWarning

# With fewer tests, correlations are too noisy to act on.
LEAST_TESTS = 100
# The fit needs this share of the distinct tests to be null, and half of `LEAST_TESTS`.
_LEAST_NULL = 0.25
# This share of the tests must have a neighbour in their group: groups of about four.
_LEAST_NEIGHBOURS = 0.7
# Copies count from this share on, which is four times the most that chance may give.
_LEAST_COPIES = 0.02
# In a small family chance varies more, so this many further ties are needed.
_SPARE_TIES = 4
# With fewer different values, not even the centre and the scale of statistics can be estimated.
_LEAST_VALUES = 30


@dataclass(frozen=True)
class Action:
    """What a check does to the fit. The defaults change nothing."""

    text: str = "none"
    warning: type[Warning] | None = None  # set where the user should act on `text`
    no_gain: bool = False
    heavy_odds: float = 0.0  # added to the log odds of the heavy-tailed candidate
    more_clusters: float = 1.0  # factor on the expected number of clusters
    sizes_unknown: bool = False  # k-FWER and FDP exceedance must allow for any cluster size
    spread: float = 1.0  # as in `Law`


@dataclass(frozen=True)
class Check:
    """A statistic, the limit that it should keep to, and the effect where it does not."""

    name: str
    statistic: float
    limit: float
    action: Action

    @classmethod
    def at_most(cls, name: str, statistic: float, limit: float, action: Action) -> Check:
        """A check that takes `action` where the statistic is above the limit."""
        return cls(name, float(statistic), float(limit), action if statistic > limit else Action())

    @classmethod
    def at_least(cls, name: str, statistic: float, limit: float, action: Action) -> Check:
        """A check that takes `action` where the statistic is below the limit."""
        return cls(name, float(statistic), float(limit), action if statistic < limit else Action())

    @property
    def acts(self) -> bool:
        """Whether the check changes the fit."""
        return self.action != Action()


def joint_action(checks: Iterable[Check]) -> Action:
    """All that these checks do: log odds add up, and of the rest the most cautious counts."""
    effects = [Action(), *(check.action for check in checks)]
    return Action(
        no_gain=any(action.no_gain for action in effects),
        heavy_odds=sum(action.heavy_odds for action in effects),
        more_clusters=max(action.more_clusters for action in effects),
        sizes_unknown=any(action.sizes_unknown for action in effects),
        spread=max(action.spread for action in effects),
    )


@dataclass(frozen=True, eq=False)
class Screened:
    """What is left to fit, and what was set aside."""

    checks: tuple[Check, ...]
    scales: FamilyScores | None  # of the distinct tests; None where too little is left to fit
    whole: Floats  # `null_scores` of all the tests, copies included
    copies: Copies
    filler: float  # the share of the tests that hold filler
    least_gap: int  # 1 where true effects come in runs, which then count as clusters


def check_variety(statistics: Floats) -> Check:
    """Whether statistics vary enough to estimate their null distribution."""
    varies = statistics.size and np.ptp(np.quantile(statistics, [0.25, 0.75])) > 0
    text = (
        f"The statistics take fewer than {_LEAST_VALUES} different values, or mostly one, so their "
        "null distribution cannot be fitted and nothing is rejected. Pass p-values, or null=."
    )
    action = Action(text, FewTestsWarning, no_gain=True)
    count = np.unique(statistics).size if varies else 1
    return Check.at_least("different values", count, _LEAST_VALUES, action)


def check_size_and_order(rows: Floats, starts: Places, null: Null) -> list[Check]:
    """The checks that need no null distribution."""
    values, starts = rows.ravel(), flat_starts(rows, starts)
    n_tests = int(np.count_nonzero(~np.isnan(values)))
    text = f"{n_tests} tests are too few to fit their dependence, so no gain is taken."
    few = Action(text, FewTestsWarning, no_gain=True)
    checks = [Check.at_least("number of tests", n_tests, LEAST_TESTS, few)]
    if n_tests >= _LEAST_VALUES:
        is_sorted = screening.looks_sorted(values, starts)
        if not (is_sorted or is_named(null, "pvalue", "neglog10")):
            centre = np.nanmedian(values[screening.even_blocks(values.size)])
            is_sorted = screening.looks_sorted(np.abs(values - centre), starts)
        checks.append(Check.at_most("sorted", is_sorted, 0, _warning(screening.SORTED, True)))
    if is_named(null, "pvalue"):
        zeros = _warning(screening.zeros_caution(values), False)
        checks.append(Check.at_most("zeros", screening.count_rounded_zeros(values), 0, zeros))
    return checks


def check_truncation(pvalues: Floats) -> Check:
    """Whether the family lacks its large p-values."""
    action = _warning(screening.truncation_caution(pvalues), True)
    return Check.at_most("truncated", screening.looks_truncated(pvalues), 0, action)


def screen_tests(
    values: Floats,
    standardised: Floats | None,
    placement: Placement,
    null: Null,
    alternative: str,
    rng: np.random.Generator,
) -> Screened:
    """Set aside filler, copies and clear effects. `standardised` is for an unknown scale."""
    pvalues = to_pvalues(values, null, alternative)
    filler = find_filler(pvalues)
    text = (
        f"{filler.mean():.0%} of the tests share a p-value such as "
        f"{pvalues[filler].max(initial=0):.3g}; they are counted, but give no gain. If that value "
        "stands for a test that was not done, replace it with NaN."
    )
    filled = Check.at_most("filler", filler.mean(), 0, Action(text, DiscreteInputWarning))
    filler &= filled.acts
    untied = placement.lay_out(np.where(filler, np.nan, untie(pvalues, rng)))

    # Strong effects can tie at a floor, which says nothing about null tests.
    effects = mark_effects(untied)[0][placement.slots]
    copies = Copies.find(np.where(filler | effects, np.nan, pvalues), placement.runs)
    text = f"{copies.share:.0%} of the tests repeat a neighbour exactly, and are counted once"
    limit = _LEAST_COPIES + _SPARE_TIES / values.size
    copied = Check.at_most("exact copies", copies.share, limit, Action(text))
    copies = copies if copied.acts else Copies.none()
    repeats = placement.slots[copies.repeats]

    def upward(series: Floats) -> Floats:
        return np.delete(placement.lay_out(-series if alternative == "less" else series), repeats)

    signed = None
    if not isinstance(null, str) and not hasattr(null, "pmf"):
        signed = upward(signed_scores(values, null))
    scales = FamilyScores.of(
        np.delete(untied, repeats),
        signed,
        None if standardised is None else upward(standardised),
    )
    least = max(LEAST_TESTS / 2, _LEAST_NULL * (values.size - repeats.size))
    text = "too few null tests are left to fit their dependence"
    enough = Check.at_least("null tests", scales.n_tests, least, Action(text))
    neighbours = np.mean(np.diff(placement.slots) == 1)
    text = "the groups are too small to show dependence"
    grouped = Check.at_least("tests with a neighbour", neighbours, _LEAST_NEIGHBOURS, Action(text))
    return Screened(
        (filled, copied, enough, grouped),
        None if enough.acts or grouped.acts else scales,
        null_scores(placement.lay_out(pvalues)),
        copies,
        float(filler.mean()),
        int(enough.acts or grouped.acts or effects_adjoin(untied)),
    )


def _warning(caution: screening.Caution, no_gain: bool) -> Action:
    """The action of a check that warns the user."""
    return Action(caution.text, caution.category, no_gain)
