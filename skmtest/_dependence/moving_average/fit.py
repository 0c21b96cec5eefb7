"""The whole fit, stage by stage."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmtest._core.pvalues import is_named, to_pvalues
from skmtest._dependence.moving_average.candidates.heavy import Constraints
from skmtest._dependence.moving_average.candidates.null import FittedNull, fit_null
from skmtest._dependence.moving_average.candidates.reach import Pairing
from skmtest._dependence.moving_average.candidates.stage import fit_candidates
from skmtest._dependence.moving_average.checks import clusters
from skmtest._dependence.moving_average.checks.heavy_tail import check_heavy_tail
from skmtest._dependence.moving_average.checks.outliers import check_outliers
from skmtest._dependence.moving_average.checks.steps import StepSizes
from skmtest._dependence.moving_average.combination.diagnostics import diagnose
from skmtest._dependence.moving_average.combination.mixture import combine
from skmtest._dependence.moving_average.law.result import Fit, FittedLaw
from skmtest._dependence.moving_average.law.sampling import finish_law, sample_law
from skmtest._dependence.moving_average.screen import stage as screen
from skmtest._dependence.moving_average.screen.layout import Layout
from skmtest._dependence.moving_average.verdict import Check, joint_effect
from skmtest._types import Floats, Places

# The light law already allows for steps that grow with the level, which explains about this share
# of a surplus of clusters over its simulated series, on the log scale.
_ALLOWED_FOR = 0.5


def fit_family(
    rows: Floats,
    starts: Places,
    null: Any,
    alternative: str,
    constraints: Constraints,
    rng: np.random.Generator,
) -> Fit:
    """Fit the rows, or take no gain and say why."""
    layout = Layout.of(~np.isnan(rows), starts)
    values, standardised = rows.ravel()[layout.source], None
    checks = screen.check_size_and_order(rows, starts, null)
    if is_named(null, "fitted"):
        variety = screen.check_variety(values)
        if variety.acts:
            return Fit(FittedNull.unknown(), (variety,), FittedLaw(gap=1))
        # An order that cannot be trusted must not pass for dependence.
        ordered = rng.permutation(values) if _acts(checks, "sorted") else values
        null = fit_null(layout.spread(ordered), constraints, rng)
        checks, standardised = [variety, *checks], (values - null.centre) / null.scale
    if _acts(checks, "number of tests"):
        return Fit(
            null, tuple(check for check in checks if check.name != "sorted"), FittedLaw(gap=1)
        )
    checks.append(screen.check_truncation(to_pvalues(values, null, alternative)))
    if joint_effect(checks).no_gain:
        return Fit(null, tuple(checks))

    screened = screen.screen_tests(values, standardised, layout, null, alternative, rng)
    return _fit_screened(screened, [*checks, *screened.checks], null, alternative, constraints, rng)


def _fit_screened(
    screened: screen.Screened,
    earlier: list[Check],
    null: Any,
    alternative: str,
    constraints: Constraints,
    rng: np.random.Generator,
) -> Fit:
    scales, whole, copies = screened.scales, screened.whole, screened.copies
    if scales is None:
        law = finish_law(FittedLaw(), screened, joint_effect(earlier))
        return Fit(null, tuple(earlier), law, copies=copies, steps=StepSizes.of(whole, Pairing()))

    two_sided = alternative == "two-sided" if scales.signed else None
    candidates = fit_candidates(scales, two_sided, constraints)
    light, pairing = candidates.light, candidates.pairing
    checks = [*earlier, *check_heavy_tail(scales.unspiked, candidates)]
    # Statistics show their tail directly, whatever its cause; p-values only through the model.
    name_tail = constraints.kind != "auto" or scales.linear is not None
    mixture = combine(candidates, joint_effect(checks), name_tail=name_tail)

    found = diagnose(scales, candidates, mixture)
    checks += clusters.check_clusters(
        found.seen, found.expected, _ALLOWED_FOR * mixture.light_leads
    )
    if light is None:
        checks.append(clusters.check_ignored_reach(pairing.reach))
    elif mixture.light_leads:
        checks.append(clusters.check_evenness(light))
    if copies.repeats.size:
        distinct = np.where(np.isnan(scales.scores), np.nan, scales.p_scores)
        checks += check_outliers([whole, distinct], pairing)
    elif light is not None:
        checks += check_outliers([whole], pairing)
    checks.append(clusters.check_spread(scales.scores))

    law = sample_law(candidates, mixture, scales.n_tests, rng)
    law = finish_law(law, screened, joint_effect(checks))
    growth = light.growth if light is not None and mixture.light_leads else 0
    steps = StepSizes.of(whole, pairing)
    return Fit(null, tuple(checks), law, mixture.estimate, copies, steps, growth, found)


def _acts(checks: list[Check], name: str) -> bool:
    return any(check.acts for check in checks if check.name == name)
