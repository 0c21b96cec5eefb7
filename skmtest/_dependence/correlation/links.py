"""Pairs of correlated neighbours, by which a family of p-values is checked against a panel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from skmtest._dependence.correlation.columns import Columns
from skmtest._dependence.model import Agreement
from skmtest._types import Flags, Floats, Places

# Pairs come from this many evenly spaced runs of columns, so that no few loci decide the check.
_RUNS = 384
# Most columns with a close partner have one within a run of this length.
_RUN_LENGTH = 12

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


@dataclass(frozen=True, eq=False)
class Links:
    """Some pairs of tests, by place in the family, and the correlation that a law gives each.

    A family whose tests agree less than this within the pairs does not follow the law.
    `n_samples` is the size of the panel behind the correlations, where that is known.
    """

    first: Places
    second: Places
    correlation: Floats
    n_samples: int | None = None


def find_links(columns: Columns, starts: Places, n_samples: int | None) -> Links:
    """Pair each column of some runs with the later one in its run that is most like it."""
    firsts = np.arange(0, columns.n_features, _RUN_LENGTH)
    pairs, correlations = [], []
    for first in firsts[:: -(-firsts.size // _RUNS)]:
        gram = np.triu(columns.gram(first, min(first + _RUN_LENGTH, columns.n_features)), 1)
        rows, partners = np.arange(len(gram)), np.abs(gram).argmax(axis=1)
        pairs.append(first + np.array([rows, partners]))
        correlations.append(gram[rows, partners])
    places, correlation = np.hstack(pairs), np.concatenate(correlations, dtype=float).clip(-1, 1)
    groups = np.searchsorted(starts, places, "right")
    kept = (correlation != 0) & (groups[0] == groups[1])
    return Links(places[0, kept], places[1, kept], correlation[kept], n_samples)


def links_among(links: Links, present: Flags) -> Links:
    """The pairs whose tests are both present."""
    kept = present[links.first] & present[links.second]
    return Links(links.first[kept], links.second[kept], links.correlation[kept], links.n_samples)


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
