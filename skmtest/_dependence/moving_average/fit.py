"""The whole fit, stage by stage; a known process in the same form; and either in words."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

from skmtest._core.pvalues import is_named, to_pvalues
from skmtest._dependence.moving_average import screen
from skmtest._dependence.moving_average.agreement import StepSizes
from skmtest._dependence.moving_average.candidates import Constraints, fit_candidates
from skmtest._dependence.moving_average.checks import (
    check_clusters,
    check_evenness,
    check_heavy_tail,
    check_ignored_reach,
    check_outliers,
    check_spread,
)
from skmtest._dependence.moving_average.law import (
    Diagnostics,
    Estimate,
    FittedLaw,
    combine,
    diagnose,
    finish_law,
    sample_law,
)
from skmtest._dependence.moving_average.null import FittedNull, fit_null
from skmtest._dependence.moving_average.pairs import Pairing, best_lag
from skmtest._dependence.moving_average.screen import Check, joint_action
from skmtest._dependence.moving_average.series import Copies, Null, Placement
from skmtest._dependence.process.clusters import KnownProcess
from skmtest._dependence.process.filters import autocorrelation
from skmtest._dependence.process.series import ReferenceSeries
from skmtest._laws.table import USUAL_LEVEL
from skmtest._types import Floats, Places

# The light law already allows for steps that grow with the level, which explains about this share
# of a surplus of clusters over its simulated series, on the log scale.
_ALLOWED_FOR = 0.5

# The steps are simulated as precisely as for a family of this many tests.
_REFERENCE_TESTS = 20_000

# Longer weights are shown by their ends.
_SHOWN = 8
# Growth of the steps is mentioned up to 25 degrees of freedom; with more it hardly moves the gain.
_CLEAR_GROWTH = 0.04
# A smaller factor on the threshold is described as no gain.
_LEAST_GAIN = 1.01
_PANEL = "a reference panel (panel=, or --panel) or the data matrix"
_CAUSES = {
    "different values": "the statistics take too few different values",
    "number of tests": "there are too few tests to learn how alike neighbours are",
    "sorted": "the tests look sorted by their results; put them in their natural order",
    "truncated": "the tests look like the top rows of a larger table; pass every test",
    "null tests": f"too few tests look null to learn from; {_PANEL} needs none",
    "tests with a neighbour": "the groups are too small to show how alike neighbours are",
    "lone outliers": "some tests stand far from both neighbours, and such errors come singly",
    "tallest outlier": "a test stands far from both neighbours, and such errors come singly",
    "correlation beyond the order": "order=0 leaves the likeness of neighbours unused",
}


@dataclass(frozen=True, eq=False)
class Fit:
    """All that is known of one moving average. The defaults describe a family left unfitted."""

    null: Null
    checks: tuple[Check, ...] = ()
    law: FittedLaw = field(default_factory=FittedLaw)
    estimate: Estimate = field(default_factory=Estimate)
    copies: Copies = field(default_factory=Copies.none)
    steps: StepSizes | None = None  # by which another family is checked against `law`
    growth: float = 0.0  # of the steps with the level, as 1 / degrees of freedom
    diagnostics: Diagnostics | None = None


def fit_family(
    rows: Floats,
    starts: Places,
    null: Null,
    alternative: str,
    constraints: Constraints,
    rng: np.random.Generator,
) -> Fit:
    """Fit the rows, or take no gain and say why."""
    placement = Placement.of(~np.isnan(rows), starts)
    values, standardised = rows.ravel()[placement.source], None
    checks = screen.check_size_and_order(rows, starts, null)
    if is_named(null, "fitted"):
        variety = screen.check_variety(values)
        if variety.acts:
            return Fit(FittedNull.unknown(), (variety,), FittedLaw(gap=1))
        # An order that cannot be trusted must not pass for dependence.
        ordered = rng.permutation(values) if _acts(checks, "sorted") else values
        null = fit_null(placement.lay_out(ordered), constraints, rng)
        checks, standardised = [variety, *checks], (values - null.centre) / null.scale
    if _acts(checks, "number of tests"):
        return Fit(
            null, tuple(check for check in checks if check.name != "sorted"), FittedLaw(gap=1)
        )
    checks.append(screen.check_truncation(to_pvalues(values, null, alternative)))
    if joint_action(checks).no_gain:
        return Fit(null, tuple(checks))

    screened = screen.screen_tests(values, standardised, placement, null, alternative, rng)
    return _fit_screened(screened, [*checks, *screened.checks], null, alternative, constraints, rng)


def _fit_screened(
    screened: screen.Screened,
    earlier: list[Check],
    null: Null,
    alternative: str,
    constraints: Constraints,
    rng: np.random.Generator,
) -> Fit:
    """Stages 2 to 5, after the `earlier` checks."""
    scales, whole, copies = screened.scales, screened.whole, screened.copies
    if scales is None:
        law = finish_law(FittedLaw(), screened, joint_action(earlier))
        return Fit(null, tuple(earlier), law, copies=copies, steps=StepSizes.of(whole, Pairing()))

    two_sided = alternative == "two-sided" if scales.signed else None
    candidates = fit_candidates(scales, two_sided, constraints)
    light, pairing = candidates.light, candidates.pairing
    checks = [*earlier, *check_heavy_tail(scales.unspiked, candidates)]
    # Statistics show their tail directly, whatever its cause; p-values only through the model.
    name_tail = constraints.kind != "auto" or scales.linear is not None
    mixture = combine(candidates, joint_action(checks), name_tail=name_tail)

    found = diagnose(scales, candidates, mixture)
    checks += check_clusters(found.seen, found.expected, _ALLOWED_FOR * mixture.light_leads)
    if light is None:
        checks.append(check_ignored_reach(pairing.reach))
    elif mixture.light_leads:
        checks.append(check_evenness(light))
    if copies.repeats.size:
        distinct = np.where(np.isnan(scales.scores), np.nan, scales.p_scores)
        checks += check_outliers([whole, distinct], pairing)
    elif light is not None:
        checks += check_outliers([whole], pairing)
    checks.append(check_spread(scales.scores))

    law = sample_law(candidates, mixture, scales.n_tests, rng)
    law = finish_law(law, screened, joint_action(checks))
    growth = light.growth if light is not None and mixture.light_leads else 0
    steps = StepSizes.of(whole, pairing)
    return Fit(null, tuple(checks), law, mixture.estimate, copies, steps, growth, found)


def _acts(checks: list[Check], name: str) -> bool:
    return any(check.acts for check in checks if check.name == name)


def given_fit(known: KnownProcess, null: Null) -> Fit:
    """The process's law, and the steps of a series simulated from it."""
    theta, innovations, two_sided = known.theta, known.innovations, known.two_sided
    reach = theta.size - 1
    pairing = Pairing(two_sided=two_sided)
    if reach:
        correlations = autocorrelation(theta)
        lag = best_lag(correlations, reach)
        pairing = Pairing(lag, reach, two_sided, bool(correlations[lag] < 0))
    chances = stats.rankdata(
        ReferenceSeries(_REFERENCE_TESTS).series(theta, innovations), "ordinal"
    )
    chances = (chances - 0.5) / chances.size
    steps = StepSizes.of(special.ndtri(np.abs(2 * chances - 1) if two_sided else chances), pairing)
    law = FittedLaw(known.clustering, (known.clustering.table,), max(1, reach), local=True)
    estimate = Estimate(theta, known.shape, innovations, (known.shape.tail_index,) * 2, two_sided)
    return Fit(null, (), law, estimate, steps=steps)


def has_gain(fit: Fit) -> bool:
    """Whether the law gives a threshold above Šidák's."""
    return bool(fit.law.clustering.table.extremal_index(USUAL_LEVEL) * _LEAST_GAIN < 1)


def explain(fit: Fit, *, given: bool) -> str:
    """One plain sentence on where the gain comes from, or why there is none."""
    if not has_gain(fit):
        causes = [_CAUSES[c.name] for c in fit.checks if c.acts and c.name in _CAUSES]
        unlike = f"neighbouring p-values show too little likeness; {_PANEL} may show more"
        cause = "the model given has no clusters" if given else [*causes, unlike][0]
        return f"No gain is taken, because {cause}."
    if given:
        return "The gain comes from the model that was given, under which neighbours err together."
    source = "neighbouring p-values being alike, so that they err together"
    if fit.copies.repeats.size:
        source = f"the {fit.copies.share:.0%} of tests that repeat a neighbour exactly"
        source += ", and from other neighbours being alike" * (fit.estimate.theta.size > 1)
    return f"The gain comes from {source}; for genotypes, {_PANEL} usually gives more."


def describe_fit(fit: Fit, *, given: bool) -> list[str]:
    """The model's technical lines."""
    theta, shape = fit.estimate.theta, fit.estimate.shape
    if not given and fit.diagnostics is None:
        lines = ["Model: none fitted"]
    elif theta.size == 1 and not has_gain(fit):
        lines = ["Model: no dependence between neighbouring tests, so no gain is taken"]
    else:
        weights = [f"{weight:.2f}" for weight in theta]
        if len(weights) > _SHOWN:
            weights = [*weights[: _SHOWN // 2], "...", *weights[-_SHOWN // 2 :]]
        tail = f"{shape.kind}, gamma = {shape.gamma:.2g}"
        if shape.kind == "pareto":
            tail = f"pareto, tail index {shape.tail_index:.2g}"
            tail += "" if given else " (95%: {:.2g} to {:.2g})".format(*fit.estimate.interval)
        lines = [
            f"Model: {'given' if given else 'fitted'} moving average of order {theta.size - 1}, "
            f"theta = ({', '.join(weights)})",
            f"Tail: {tail}; read as {'two' if fit.estimate.two_sided else 'one'}-sided tests",
            f"Simulation error of the threshold: {fit.law.error:.1%} (one standard error)",
        ]
    if fit.growth > _CLEAR_GROWTH:
        lines.append("Steps grow with the level, as for t-statistics, which reduces the gain")
    if isinstance(fit.null, FittedNull) and fit.null.scores.any():
        lines.append(f"Null: fitted, with centre {fit.null.centre:.3g}, scale {fit.null.scale:.3g}")
    effects = [check.action for check in fit.checks if check.acts]
    return lines + [f"{'Warning' if e.warning else 'Model check'}: {e.text}" for e in effects]
