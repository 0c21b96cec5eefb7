"""The whole fit: screen the family, find its null law, then fit its dependence."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skmtest import exceptions
from skmtest._input.null import is_named, log_tail, to_pvalues
from skmtest._input.screening import (
    SORTED,
    Caution,
    count_rounded_zeros,
    looks_sorted,
    looks_truncated,
    truncation_caution,
    zeros_caution,
)
from skmtest._laws.table import Floats
from skmtest._models.moving_average.checks import bulk_spread
from skmtest._models.moving_average.dependence import fit_dependence
from skmtest._models.moving_average.heavy import Options
from skmtest._models.moving_average.null import FittedNull, fit_null
from skmtest._models.moving_average.result import Fit
from skmtest._models.moving_average.screening import Layout, Places, effects_adjoin, untie
from skmtest._models.moving_average.series import Series

# With fewer tests, correlations are too noisy to act on.
_LEAST_TESTS = 100
# This share of the tests must have a neighbour in their group: groups of about four.
_LEAST_NEIGHBOURS = 0.7
# With fewer different values, not even the bulk of a null law can be estimated.
_LEAST_VALUES = 30


@dataclass(eq=False)
class Outcome:
    """The fit, the null law that goes with it, and the cautions."""

    fit: Fit
    null: Any
    cautions: list[Caution]


def fit_family(
    rows: Floats,
    starts: Places,
    null: Any,
    alternative: str,
    options: Options,
    rng: np.random.Generator,
) -> Outcome:
    """Fit the rows, or fall back to no gain and say why."""
    layout = Layout.of(rows, starts)
    values = rows.ravel()[layout.source]
    outcome = Outcome(Fit(), null, [])
    cautions = outcome.cautions
    is_sorted = _is_sorted(rows, starts, values, null)

    if is_named(null, "pvalue") and count_rounded_zeros(rows):
        cautions.append(zeros_caution(rows))

    statistics = None
    if is_named(null, "fitted"):
        if np.unique(values).size < _LEAST_VALUES or np.ptp(np.quantile(values, [0.25, 0.75])) == 0:
            outcome.null = FittedNull.unknown()
            cautions.append(Caution(exceptions.FewTestsWarning, _NO_NULL))
            return outcome
        shuffled = rng.permutation(values) if is_sorted else values
        null = outcome.null = fit_null(layout.spread(_dithered(shuffled, rng)), options, rng)
        statistics = (values - null.centre) / null.scale
    if values.size < _LEAST_TESTS:
        cautions.append(Caution(exceptions.FewTestsWarning, _FEW.format(values.size)))
        return outcome
    if is_sorted:
        outcome.fit.gap = 0
        cautions.append(SORTED)
        return outcome

    pvalues = to_pvalues(values, null, alternative)
    if looks_truncated(pvalues):
        outcome.fit.gap = 0
        cautions.append(truncation_caution(pvalues))
        return outcome
    untied, filler = untie(pvalues, rng)
    if filler.any():
        text = _FILLER.format(filler.mean(), pvalues[filler].max())
        cautions.append(Caution(exceptions.DiscreteInputWarning, text))
    untied = layout.spread(np.where(filler, np.nan, untied))

    sides, signed = None, None
    if not isinstance(null, str) and not hasattr(null, "pmf"):
        sides = alternative == "two-sided"
        sign = -1 if alternative == "less" else 1
        signed = sign * layout.spread(signed_scores(values, null))
        statistics = None if statistics is None else sign * layout.spread(statistics)
    series = Series.of(untied, signed, statistics)
    if series.n_tests < max(_LEAST_TESTS / 2, values.size / 4):
        outcome.fit.notes.append("too few null tests are left to fit; no gain is taken")
        return outcome

    if np.mean(np.diff(layout.slots) == 1) < _LEAST_NEIGHBOURS:
        outcome.fit.notes.append("the groups are too small to show dependence; no gain is taken")
        return outcome

    outcome.fit = fit_dependence(series, sides, options, rng)
    outcome.fit.spread = bulk_spread(series.scores)
    if outcome.fit.spread > 1 and outcome.fit.count_tables:
        outcome.fit.notes.append(_WIDE.format(outcome.fit.spread))
    if outcome.fit.gap == 0 and effects_adjoin(untied):
        outcome.fit.gap = 1
    if filler.any():
        outcome.fit.clustering = outcome.fit.clustering.with_singles(float(filler.mean()))
    return outcome


def signed_scores(statistics: Floats, null: Any) -> Floats:
    """Normal scores with the statistics' own tail chances, precise in both tails."""
    upper, lower = log_tail(statistics, null, 1), log_tail(statistics, null, -1)
    return np.where(upper < lower, -1, 1) * special.ndtri_exp(np.minimum(upper, lower))


def _is_sorted(rows: Floats, starts: Places, values: Floats, null: Any) -> bool:
    if values.size < _LEAST_VALUES:
        return False
    starts = (starts + rows.shape[1] * np.arange(len(rows))[:, None]).ravel()
    if looks_sorted(rows.ravel(), starts):
        return True
    signed = not is_named(null, "pvalue", "neglog10")
    return signed and looks_sorted(np.abs(rows.ravel() - np.median(values)), starts)


def _dithered(values: Floats, rng: np.random.Generator) -> Floats:
    """Spread rounded statistics over their rounding step, since quantiles of ties mislead."""
    distinct = np.unique(values)
    if distinct.size > values.size / 2:
        return values
    return values + np.median(np.diff(distinct)) * rng.uniform(-0.5, 0.5, values.size)


_WIDE = "the bulk is {:.2f} times as wide as the null law; k > 1 and fdp allow for that"
_FEW = "{} tests are too few to fit their dependence, so no gain is taken."
_NO_NULL = (
    f"The statistics take fewer than {_LEAST_VALUES} different values, or mostly one, so their "
    "null law cannot be fitted and nothing is rejected. Pass p-values, or the law as null=."
)
_FILLER = (
    "{:.0%} of the tests share a p-value such as {:.3g}; they are counted, but give no gain. If "
    "that value stands for a test that was not done, replace it with NaN."
)
