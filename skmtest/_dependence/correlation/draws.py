"""Null responses drawn given that one column, the anchor, exceeds a level.

With z the anchor's unit vector, a null response on the sphere is y = a z + b v, where a is its
correlation with the anchor, b = sqrt(1 - a^2), and v is uniform among unit vectors orthogonal
to z. Only a depends on the level, so one v serves all levels. A neighbour with correlation c to
the anchor has the statistic a c + b e, where e is its inner product with v. An F test on q + 1
classes has q orthonormal responses. They can be turned so that only the first sees the anchor,
and the neighbour's R^2 is then (a c + b e_1)^2 + e_2^2 + ... + e_q^2.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import special

from skmtest._core.runtime import progress_bar
from skmtest._dependence.correlation.columns import Columns, anchor_vectors
from skmtest._types import Flags, Floats, Places, Singles

EVEN = np.ones(1)

# With fewer samples than this beyond the contrasts, a response has no room to vary.
_SPARE_SAMPLES = 3
# Correlations this near 1 differ from it by float32 rounding: such columns are copies.
COPY = 1 - 1e-6
# -log(anchor's p-value / level) at which a is exact; log(1 - a^2) is nearly linear in between.
_DEPTHS = np.linspace(0, 4, 25) ** 2
# Steps of this size around a circle spread any run of points evenly.
_GOLDEN = (np.sqrt(5) - 1) / 2
# Responses are stretches of one stream of normals, far cheaper than a fresh vector for each.
_STREAM = 2**18
# Bounds on the values in a batch's products, in its vectors (many, so that a long column is loaded
# seldom), and in its level-wise arrays (few, so that they stay in cache).
_BATCH_VALUES = 2**20
_VECTOR_VALUES = 2**22
_CACHE_VALUES = 2**17
# Loading a column costs about as much as its products with this many anchors, and starting a
# batch about as much as loading this many columns.
_LOAD_COST = 10
_START_COST = 750


@dataclass(frozen=True)
class ColumnTest:
    """The test that each column undergoes: its contrasts (classes less one), and its sides."""

    n_contrasts: int = 1
    two_sided: bool = True

    def unexplained(self, pvalues: Floats, n_samples: int) -> Floats:
        """1 - R^2 at these p-values; under the null hypothesis it follows a beta law."""
        residual = n_samples - 1 - self.n_contrasts
        tail = pvalues if self.two_sided else 2 * pvalues
        return special.betaincinv(residual / 2, self.n_contrasts / 2, tail)


@dataclass(frozen=True, eq=False)
class Draws:
    """Which neighbours exceed together with each anchor, kept so that any subset can be counted.

    Each anchor has two draws, with v and -v. `bits[i, d, l]` packs the exceedances of level l
    among the `width` columns from `first[i]` on. `weights` undo an uneven spread of the anchors.
    """

    anchors: Places
    first: Places
    width: int
    weights: Floats
    bits: NDArray[np.uint8]

    def counts(self, window: int, present: Flags, starts: Places) -> NDArray[np.int32]:
        """M for each anchor, draw and level: exceedances present in its window and group."""
        group = np.searchsorted(starts, self.anchors, side="right")
        edges = np.r_[starts, present.size]
        low = np.maximum(edges[group - 1], self.anchors - window) - self.first
        high = np.minimum(edges[group], self.anchors + window + 1) - self.first
        offsets = np.arange(self.width, dtype=np.int32)
        seen = sliding_window_view(present, self.width)[self.first]
        seen &= offsets >= low.astype(np.int32)[:, None]
        seen &= offsets < high.astype(np.int32)[:, None]
        words = self.bits.view(np.uint64) & _pack(seen).view(np.uint64)[:, None, None]
        return np.bitwise_count(words).sum(axis=-1, dtype=np.int32)


def spread_anchors(
    usable: Flags, n_anchors: int, rng: np.random.Generator, effort: Floats = EVEN
) -> tuple[Places, Floats]:
    """Stratified random usable columns, in order, and their weights.

    `effort` gives the share of the anchors for each of some equal stretches of those columns.
    """
    places = np.flatnonzero(usable)
    uniform = (np.arange(n_anchors) + rng.random(n_anchors)) / n_anchors
    along = np.interp(uniform, np.r_[0, np.cumsum(effort)], np.linspace(0, 1, effort.size + 1))
    along = np.minimum(along, np.nextafter(1, 0))
    return places[(along * places.size).astype(int)], 1 / effort[(along * effort.size).astype(int)]


def weighted_mean(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean of each column over anchors in order, and its standard error."""
    shares = weights / weights.sum()
    mean = shares @ values
    # Anchors are stratified by place, so only differences between neighbouring ones are error.
    steps = np.diff(shares[:, None] * (values - mean), axis=0)
    return mean, np.sqrt((steps**2).sum(axis=0) / 2)


@dataclass(frozen=True, eq=False)
class Responses:
    """All that is random about the draws of some anchors.

    `loadings[i, d, l]` is (a, b) over the critical |r| of level l, whose 1 / r^2 is in
    `inverse_cutoffs`. `offsets` say where each v begins in the sampler's stream, and `hidden` is
    what a root leaves out of it.
    """

    anchors: Places
    loadings: Singles
    inverse_cutoffs: Singles
    offsets: Places
    hidden: Floats

    def __getitem__(self, part: slice) -> Responses:
        return Responses(
            self.anchors[part],
            self.loadings[part],
            self.inverse_cutoffs,
            self.offsets[part],
            self.hidden[part],
        )


class Sampler:
    """Draws exceedances around anchors. All randomness is spent before any work is shared out."""

    def __init__(
        self, columns: Columns, test: ColumnTest, rng: np.random.Generator, n_jobs: int | None
    ) -> None:
        self.columns, self.test, self.rng, self.n_jobs = columns, test, rng, n_jobs
        length = columns.n_rows * test.n_contrasts
        stream = rng.standard_normal(_STREAM + 2 * length, dtype=np.float32)
        self._normals = sliding_window_view(stream, length)

    @property
    def can_draw(self) -> bool:
        """Whether there is a column to anchor on, and room for a response to vary."""
        spare = self.columns.n_samples - self.test.n_contrasts
        return spare >= _SPARE_SAMPLES and bool(self.columns.usable.any())

    @property
    def most_at_once(self) -> int:
        """The number of anchors whose `vectors` may be held together."""
        return _VECTOR_VALUES // (self.columns.n_rows * (1 + self.test.n_contrasts))

    def draw(self, n_anchors: int, window: int, levels: Floats, effort: Floats = EVEN) -> Draws:
        """Draw around anchors spread over the matrix, at least `window` columns to each side."""
        n_features = self.columns.n_features
        anchors, weights = spread_anchors(self.columns.usable, n_anchors, self.rng, effort)
        width = min(2 * window + 1, n_features)
        first = (anchors - window).clip(0, n_features - width)
        responses = self.responses(anchors, levels)
        batches = [(responses[i], first[i], width) for i in self._batches(anchors, width)]
        return Draws(anchors, first, width, weights, np.concatenate(self.map(self._bits, batches)))

    def map(self, work: Callable[..., Any], batches: list[tuple[Any, ...]]) -> list[Any]:
        """Run the batches in threads, with a bar if that takes long."""
        threads = Parallel(self.n_jobs, require="sharedmem", return_as="generator")
        results = []
        with progress_bar("Drawing", len(batches), " batches") as bar:
            for result in threads(delayed(work)(*batch) for batch in batches):
                results.append(result)
                bar.update()
        return results

    def responses(self, anchors: Places, levels: Floats) -> Responses:
        """Two responses for each anchor, which exceed each of the levels there."""
        # The anchor's p-value over the level is uniform. It decides much of M, so it is spread
        # evenly over any run of anchors, and over the two draws of one.
        turns = self.rng.random() + _GOLDEN * np.arange(anchors.size)[:, None] + [0, 0.5]
        loadings, cutoffs = self._loadings(1 - turns % 1, levels)
        offsets = self.rng.integers(len(self._normals), size=anchors.size)
        return Responses(anchors, loadings, cutoffs, offsets, self._hidden_gram(anchors.size))

    def vectors(self, responses: Responses) -> Singles:
        """For each anchor, its own unit vector and then those of the response's free part."""
        own = anchor_vectors(self.columns, responses.anchors)[:, None]
        flat = self._normals[responses.offsets].reshape(-1, self.columns.n_rows)
        normals = self.columns.project(flat).reshape(len(own), self.test.n_contrasts, -1)
        normals -= (normals @ own.mT) * own
        return np.concatenate([own, self._orthonormal(normals, responses.hidden)], axis=1)

    def products(self, vectors: Singles, anchors: Places, start: int, stop: int) -> Singles:
        """c and e of a range of columns, for each anchor's `vectors`."""
        flat = vectors.reshape(-1, vectors.shape[2])
        return self.columns.products(flat, start, stop).reshape(*vectors.shape[:2], -1)

    def exceeds(self, products: Singles, loadings: Singles, inverse_cutoffs: Singles) -> Flags:
        """Which columns exceed, by anchor, draw, level and column. `products` is overwritten."""
        correlation = products[:, 0]
        correlation[np.abs(correlation) >= COPY] *= 4  # a copy exceeds whatever the rounding
        ratio = loadings.reshape(len(products), -1, 2) @ products[:, :2]
        ratio = ratio.reshape(*loadings.shape[:-1], -1)
        if self.test.n_contrasts > 1:
            others = np.einsum("ikj,ikj->ij", products[:, 2:], products[:, 2:])
            ratio *= ratio
            ratio += others[:, None, None] * inverse_cutoffs[:, None]
        elif self.test.two_sided:
            np.abs(ratio, out=ratio)
        return ratio > 1

    def _loadings(self, shares: Floats, levels: Floats) -> tuple[Singles, Singles]:
        """(a, b) for each anchor, draw and level over the level's critical |r|, and 1 / r^2."""
        rest = self.test.unexplained(np.outer(levels, np.exp(-_DEPTHS)), self.columns.n_samples)
        logs = np.log(np.maximum(rest, np.finfo(float).tiny))
        depth = -np.log(np.maximum(shares, np.exp(-_DEPTHS[-1])))
        log_rest = np.stack([np.interp(depth, _DEPTHS, row) for row in logs], axis=-1)
        critical = -np.expm1(logs[:, 0])
        loadings = np.stack([-np.expm1(log_rest), np.exp(log_rest)], axis=-1) / critical[:, None]
        loadings = np.sqrt(loadings).astype(np.float32)
        loadings[:, 1, :, 1] *= -1
        return loadings, (1 / critical).astype(np.float32)

    def _hidden_gram(self, n_anchors: int) -> Floats:
        """Inner products of the responses in the dimensions that a root leaves out (Bartlett)."""
        size = self.test.n_contrasts
        if not self.columns.is_root:
            return np.zeros((n_anchors, size, size))
        freedom = self.columns.n_samples - 1 - self.columns.n_rows - np.arange(size)
        factor = np.tril(self.rng.standard_normal((n_anchors, size, size)), -1)
        squares = self.rng.gamma(freedom.clip(0) / 2, 2, (n_anchors, size))
        factor = (factor + np.sqrt(squares)[:, None] * np.eye(size)) * (freedom > 0)
        return factor @ factor.mT

    def _batches(self, anchors: Places, width: int) -> Iterator[slice]:
        """Runs of anchors that share one load of columns, of the span that costs least."""
        spacing = self.columns.n_features / anchors.size
        span = int(np.sqrt((width + _START_COST) * _LOAD_COST * spacing))
        if self.columns.n_features <= width + _START_COST:
            span = self.columns.n_features
        most = _BATCH_VALUES // ((width + span) * (1 + self.test.n_contrasts))
        most = max(min(most, self.most_at_once), _LOAD_COST)
        start = 0
        while start < anchors.size:
            stop = min(int(np.searchsorted(anchors, anchors[start] + span, "right")), start + most)
            yield slice(start, stop)
            start = stop

    def _bits(self, responses: Responses, first: Places, width: int) -> NDArray[np.uint8]:
        anchors, loadings = responses.anchors, responses.loadings
        rows = np.arange(anchors.size)
        products = self.products(self.vectors(responses), anchors, first[0], first[-1] + width)
        band = sliding_window_view(products, width, axis=2)[rows, :, first - first[0]]
        band[rows, 0, anchors - first] = 1
        step = max(_CACHE_VALUES // (loadings[0, ..., 0].size * width), 1)
        parts = (slice(i, i + step) for i in range(0, anchors.size, step))
        cutoffs = responses.inverse_cutoffs
        return np.concatenate([_pack(self.exceeds(band[i], loadings[i], cutoffs)) for i in parts])

    def _orthonormal(self, normals: Singles, hidden: Floats) -> Singles:
        if self.test.n_contrasts == 1:
            squares = normals @ normals.mT + hidden
            normals /= np.sqrt(np.maximum(squares, 1e-30)).astype(np.float32)
            return normals
        exact = normals.astype(float)
        whitening = np.linalg.inv(np.linalg.cholesky(exact @ exact.mT + hidden))
        return (whitening @ exact).astype(np.float32)


def _pack(flags: Flags) -> NDArray[np.uint8]:
    """Pack the last axis into bytes that fill whole 64-bit words."""
    size = -(-flags.shape[-1] // 64) * 64
    padded = np.zeros((*flags.shape[:-1], size), dtype=bool)
    padded[..., : flags.shape[-1]] = flags
    return np.packbits(padded).reshape(*flags.shape[:-1], -1)
