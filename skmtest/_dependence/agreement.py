"""The check of one family against a law that may have come from other tests.

A matrix's law is checked by the pairs that it links, and a moving average's by its steps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from skmtest._core.screening import looks_sorted
from skmtest._dependence.moving_average.checks.clusters import check_spread
from skmtest._dependence.moving_average.checks.outliers import check_outliers
from skmtest._dependence.moving_average.checks.steps import StepSizes
from skmtest._dependence.moving_average.screen.layout import Layout
from skmtest._dependence.moving_average.screen.scores import null_scores
from skmtest._dependence.moving_average.screen.stage import LEAST_TESTS
from skmtest._dependence.moving_average.verdict import joint_effect
from skmtest._laws.table import Dependence, LawTable, Links
from skmtest._types import Floats, Places

# Steps differ from the model's beyond this many standard errors. Of families that follow the
# fitted process, up to 2% go past it at 10,000 tests, and about 14% at 500.
_STEP_LIMIT = 3.5

# Only links this strong give a gain, and in a small panel chance makes weaker ones.
_STRONG = 0.7
# With fewer links, their agreement has no standard error to speak of.
_LEAST_LINKS = 10
# Scores agree by a bell curve of their distance, with this width. Its mean then follows the chance
# that both of a pair pass a genome-wide threshold: 0.8 at r = 0.99, 0.4 at 0.95, 0.1 at 0.85.
_BANDWIDTH = 0.2
# A panel of n samples overstates its best links. On 1000 Genomes data, with n from 25 to 179, other
# samples kept 1 - `_SAMPLING_LOSS` / sqrt(n) of that agreement, or more.
_SAMPLING_LOSS = 1.9
# Covariates, imputation and unequal sample sizes may cost this share, whatever the panel's size.
_USUAL_LOSS = 0.1
# The size assumed for a panel that does not state its own.
_USUAL_SAMPLES = 100
# A family contradicts the links where it falls short by this many standard errors more.
_LINK_LIMIT = 3.0
# Neighbouring links move together, so standard errors come from this many stretches of them. A
# short region has too few blocks even for that, so none is taken as below 1 / sqrt(links).
_STRETCHES = 30
# Pairs simulated for the expected agreement, which is then right to 0.5%.
_SIMULATED_PAIRS = 50_000


@dataclass(frozen=True)
class Agreement:
    """How far a family follows a law.

    Attributes
    ----------
    support
        The share of the law's clustering that the family shows; 1 unless it clearly shows less.
    cause
        Where the support is below 1, what was seen, as a clause about the p-values.
    sizes_unknown
        Whether the family's clusters may be larger than the law's.
    spread
        As in `Dependence`.
    """

    support: float = 1.0
    cause: str = ""
    sizes_unknown: bool = False
    spread: float = 1.0

    def applied_to(self, dependence: Dependence) -> Dependence:
        """The law after it has given way."""
        table, fits = dependence.table, self.support == 1
        if not fits:
            parts = [table, LawTable.independent()]
            table = LawTable.mixture(parts, [self.support, 1 - self.support])
        return replace(
            dependence,
            table=table if self.support else LawTable.independent(),
            count_tables=dependence.count_tables if fits and not self.sizes_unknown else (),
            local=dependence.local and fits,
            spread=max(dependence.spread, self.spread),
        )


@dataclass(frozen=True, eq=False)
class Signature:
    """What a family that follows a moving average looks like.

    With `closed_up`, the steps were measured across NaN, and so must the family's be. The gain
    of a `heavy` tail rests on the shape of the rarest peaks, which smaller steps do not promise.
    """

    steps: StepSizes
    closed_up: bool
    has_gain: bool
    heavy: bool


def agreement_with_steps(pvalues: Floats, starts: Places, signature: Signature) -> Agreement:
    """Check a family against a moving average: its order, its outliers and its steps."""
    kept = ~np.isnan(pvalues) | (not signature.closed_up)
    layout = Layout.of(kept[None], starts)
    scores, pairing = null_scores(layout.spread(pvalues[layout.source])), signature.steps.pairing
    excess = StepSizes.of(scores, pairing).excess_over(signature.steps)
    large = np.count_nonzero(~np.isnan(scores)) >= LEAST_TESTS
    smoother = bool(excess.min() < -_STEP_LIMIT)
    if signature.has_gain:
        if excess.max() > _STEP_LIMIT:
            return Agreement(0, "are less alike between neighbours than the model expects")
        if smoother and signature.heavy:
            return Agreement(0, "follow another pattern between neighbours than the model's")
        if joint_effect(check_outliers([scores], pairing)).no_gain:
            return Agreement(0, "hold lone outliers, which the model does not expect")
        if large and looks_sorted(pvalues, starts):
            return Agreement(0, "look sorted, so they cannot be checked against the model")
    spread = check_spread(scores).effect.spread if large else 1
    return Agreement(sizes_unknown=smoother, spread=spread)


def agreement_with_links(pvalues: Floats, links: Links, two_sided: bool) -> Agreement:
    """Check that linked tests have similar p-values.

    Ranks take out inflation. True effects pass through the same links as noise does, so a
    polygenic trait agrees with its panel at least as well as a null one.
    """
    pairs = np.array([pvalues[links.first], pvalues[links.second]])
    # Tests that share a floor or a filler of 0 or 1 would agree without being linked.
    used = ((pairs > 0) & (pairs < 1)).all(axis=0) & (np.abs(links.correlation) > _STRONG)
    n_links = np.count_nonzero(used)
    if n_links < _LEAST_LINKS:
        return Agreement()
    order = np.flatnonzero(used)[np.argsort(links.first[used], kind="stable")]
    pairs, correlation = pairs[:, order], links.correlation[order].clip(-1, 1)
    scores = special.ndtri(
        stats.rankdata(pairs).reshape(2, -1) / (2 * n_links + 1) / (1 + two_sided)
    )

    rng = np.random.default_rng(0)
    first, noise = rng.standard_normal((2, _SIMULATED_PAIRS // n_links + 1, n_links))
    second = np.abs(correlation) * first + np.sqrt(1 - correlation**2) * noise
    if two_sided:
        first, second, noise = np.abs([first, second, noise])
    else:
        scores[1] *= np.sign(correlation)
    expected = _closeness(first, second).mean(axis=0) - _closeness(first, noise).mean()
    unlinked = _closeness(scores[0], rng.choice(scores[1], first.shape)).mean(axis=0)
    seen = _closeness(*scores) - unlinked

    support = seen.sum() / expected.sum()
    rest = [part.sum() for part in np.array_split(seen - support * expected, _STRETCHES)]
    error = max(np.linalg.norm(rest) / expected.sum(), 1 / np.sqrt(n_links))
    loss = max(_USUAL_LOSS, _SAMPLING_LOSS / np.sqrt(links.n_samples or _USUAL_SAMPLES))
    if support + _LINK_LIMIT * error >= 1 - loss:
        return Agreement()
    support = float(support) if support > _LINK_LIMIT * error else 0
    return Agreement(support, f"show {support:.0%} of the linkage that the panel has")


def _closeness(first: Floats, second: Floats) -> Floats:
    return np.exp(-(((first - second) / _BANDWIDTH) ** 2) / 2)
