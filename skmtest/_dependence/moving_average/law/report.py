"""A fitted moving average in words."""

from __future__ import annotations

from skmtest._dependence.moving_average.candidates.null import FittedNull
from skmtest._dependence.moving_average.law.result import Fit
from skmtest._laws.table import USUAL_LEVEL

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


def describe(fit: Fit, *, given: bool) -> list[str]:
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
    effects = [check.effect for check in fit.checks if check.acts]
    return lines + [f"{'Warning' if e.warning else 'Model check'}: {e.text}" for e in effects]
