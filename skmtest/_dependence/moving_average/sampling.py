"""Drawing and scoring families on the scale of the input: statistics, p or -log10 p."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special, stats

from skmtest._core.pvalues import is_named, resolve_null, to_pvalues
from skmtest._dependence.moving_average.candidates import Constraints
from skmtest._dependence.moving_average.fit import Fit
from skmtest._dependence.moving_average.null import FittedNull, fit_null
from skmtest._dependence.moving_average.screen import LEAST_TESTS, check_variety
from skmtest._dependence.moving_average.series import (
    Copies,
    Null,
    Placement,
    mark_effects,
    signed_scores,
)
from skmtest._dependence.process.filters import apply_weights
from skmtest._dependence.process.series import Process, fixed_generator
from skmtest._laws.marginal import Distribution
from skmtest._types import Floats

# P-values are scored as if they lay this far from 0 and 1 at least, as doubles do from 1.
_EXTREME = 1e-15


@dataclass(frozen=True, eq=False)
class ScaledProcess:
    """A fit, the side that it tests, and the weights and innovations if the user gave them."""

    fit: Fit
    alternative: str
    given: tuple[Floats, Distribution] | None

    @cached_property
    def _process(self) -> Process:
        return Process(self.fit.estimate.theta, self.fit.estimate.innovations)

    @property
    def _sign(self) -> int:
        """The process is held with its tested tail upward."""
        return -1 if self.alternative == "less" else 1

    @property
    def tested_side(self) -> str:
        """The side on which `draw_with_effects` tests."""
        if isinstance(self.fit.null, str):
            return "two-sided" if self.fit.estimate.two_sided else "greater"
        return self.alternative

    def draw(self, n_rows: int, n_tests: int, rng: np.random.Generator) -> Floats:
        """Null families of the kind that was fitted."""
        null = self.fit.null
        if self.given is not None:
            theta, innovations = self.given
            noise = innovations.rvs((n_rows, n_tests + theta.size - 1), random_state=rng)
            return apply_weights(noise, theta)
        values = self._draw_values(n_rows, n_tests, rng)
        if isinstance(null, FittedNull):
            centre, scale = self._location()
            return centre + scale * values
        scores = self._process.scores(values)
        if not isinstance(null, str):
            tail, law = special.ndtr(-np.abs(scores)), cast(Distribution, null)
            return np.where(self._sign * scores > 0, law.isf(tail), law.ppf(tail))
        pvalues = to_pvalues(scores, stats.norm, self.tested_side)
        return pvalues if null == "pvalue" else -np.log10(pvalues)

    def draw_with_effects(self, effects: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """One family's statistics, shifted by `effects`, and their exact p-values."""
        if isinstance(self.fit.null, str):  # normal scores stand in for the unknown statistics
            scores = self._process.scores(self._draw_values(1, effects.size, rng))[0] + effects
            return scores, to_pvalues(scores, stats.norm, self.tested_side)
        statistics = self.draw(1, effects.size, rng)[0] + effects
        if not isinstance(self.fit.null, FittedNull):
            return statistics, to_pvalues(statistics, self.fit.null, self.alternative)
        # A fitted null errs on the safe side; exact p-values need the law that was drawn from.
        centre, scale = self._location()
        scores = self._process.scores((statistics - centre) / scale)
        sides = "two-sided" if self.alternative == "two-sided" else "greater"
        return statistics, to_pvalues(scores, stats.norm, sides)

    def score(self, rows: Floats) -> float:
        """The mean log density of the tests that the model describes: the null, distinct ones."""
        null = self.fit.null
        if self.given is not None and is_named(resolve_null("auto", rows), "pvalue"):
            null = "pvalue"
        has_own_scale = not isinstance(null, str) and (
            self.given is not None or isinstance(null, FittedNull)
        )
        series = _null_tests(rows, None if has_own_scale else null, self.alternative)
        if has_own_scale:
            centre, scale = self._location()
            return self._process.log_density((series - centre) / scale) - float(np.log(abs(scale)))
        if not isinstance(null, str):
            return self._process.log_copula(self._sign * signed_scores(series, null))
        scores = -special.ndtri(to_pvalues(series, null, "greater").clip(_EXTREME, 1 - _EXTREME))
        if self.fit.estimate.two_sided:
            return self._process.folded_log_copula(scores)
        return self._process.log_copula(scores)

    def _draw_values(self, n_rows: int, n_tests: int, rng: np.random.Generator) -> Floats:
        """Rows of the standardised process, with copies as common as in the fitted family."""
        values, copies = self._process.draw(n_rows, n_tests, rng), self.fit.copies
        if not copies.repeats.size:
            return values
        return np.array([row.repeat(rng.choice(copies.sizes, n_tests))[:n_tests] for row in values])

    def _location(self) -> tuple[float, float]:
        """The shift and the signed factor from the standardised process to the statistics."""
        quartiles = special.ndtri([0.25, 0.5, 0.75])
        if self.given is not None:
            theta, innovations = self.given
            low, median, high = innovations.ppf(np.array([0.25, 0.5, 0.75]))
            spread = (high - low) / np.ptp(quartiles)
            return median * theta.sum(), self._sign * spread * np.abs(theta).max()
        low, median, high = self._process.values(quartiles)
        null = self.fit.null
        assert isinstance(null, FittedNull)
        scale = self._sign * null.scale * np.ptp(quartiles) / (high - low)
        return null.centre - scale * median, scale


def _null_tests(rows: Floats, null: Null | None, alternative: str) -> Floats:
    """The rows as one series, without copies and with NaN for clear effects.

    Models are compared on the same tests, so no model's own null may choose them. Where `null`
    is None, it is fitted afresh. Where no test would be left, all are kept.
    """
    placement = Placement.of(~np.isnan(rows), np.zeros(1, dtype=np.intp))
    values = rows.ravel()[placement.source]
    series = placement.lay_out(values)
    if null is None:
        if values.size < LEAST_TESTS or check_variety(values).acts:
            return series
        null, alternative = fit_null(series, Constraints(), fixed_generator()), "two-sided"
    pvalues = to_pvalues(series, null, alternative)
    effects = mark_effects(pvalues)[0]
    if np.all(effects | np.isnan(series)):
        return series
    copies = Copies.find(pvalues[placement.slots], placement.runs)
    return np.delete(np.where(effects, np.nan, series), placement.slots[copies.repeats])
