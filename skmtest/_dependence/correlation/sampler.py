"""Null responses drawn given that one column, the anchor, exceeds a level.

With z the anchor's unit vector, a null response on the sphere is y = a z + b v, where a is its
correlation with the anchor, b = sqrt(1 - a^2), and v is uniform among unit vectors orthogonal
to z. Only a depends on the level, so one v serves all levels. A neighbour with correlation c to
the anchor has the statistic a c + b e, where e is its inner product with v. An F test on q + 1
classes has q orthonormal responses. They can be turned so that only the first sees the anchor,
and the neighbour's R^2 is then (a c + b e_1)^2 + e_2^2 + ... + e_q^2.

`Sampler.draw` is the one driver, whether the neighbours are a window, a whole group or the regions
of genes. It records which columns exceed, as bits, so that any subset of them can be counted.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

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
# Responses are stretches of one stream of normals, far cheaper than a fresh vector for each. It
# is as long as this many vectors, and at most the second number.
_STREAM_VECTORS, _STREAM = 512, 2**18
# Blocks of products, and level-wise arrays, of this many values stay in cache. Where columns must
# be loaded, a block is larger, and so are a batch's vectors, so that a column is loaded seldom.
_CACHE_VALUES = 2**17
_BLOCK_VALUES = 2**20
_VECTOR_VALUES = 2**22
# Products reach full speed with this many anchors; more pay only where columns must be loaded.
_BATCH_ANCHORS = 128
_LOADING_BATCH_ANCHORS = 1024
# A batch spans at most this many pairs of an anchor and a column, which bounds its bits (200 MB).
_BATCH_PAIRS = 2**26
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
    """Which columns exceed together with each anchor. An anchor has two draws, with v and -v.

    The columns are cut into words, with a bit for each, and only words with an exceedance are kept.
    `bits[i, d, l]` is one such word in draw d at level l. `keys[i]`, which rises, is its anchor's
    number times `n_words`, plus its own number.
    """

    anchors: Places
    n_words: int
    keys: Places
    bits: NDArray[np.unsignedinteger]

    @classmethod
    def joined(cls, batches: Iterable[Draws]) -> Draws:
        """The draws of several batches as one."""
        parts = list(batches)
        n_words, firsts = parts[0].n_words, np.cumsum([0, *(part.anchors.size for part in parts)])
        return cls(
            np.concatenate([part.anchors for part in parts]),
            n_words,
            np.concatenate([part.keys + firsts[i] * n_words for i, part in enumerate(parts)]),
            np.concatenate([part.bits for part in parts]),
        )

    def counts(
        self, rows: Places, low: Places, high: Places, present: Flags | None = None
    ) -> NDArray[np.int32]:
        """M by draw and level: for the anchors `rows`, exceedances from `low` up to `high`."""
        words, dtype, width = self.bits, self.bits.dtype, 8 * self.bits.itemsize
        if present is not None:
            seen = _pack(np.pad(present, (0, self.n_words * width - present.size)), dtype)
            words = words & seen[self.keys % self.n_words, None, None]
        running = np.zeros((len(words) + 1, *words.shape[1:]), dtype=np.int32)
        np.cumsum(np.bitwise_count(words), axis=0, dtype=np.int32, out=running[1:])

        def before(columns: Places) -> NDArray[np.int32]:
            keys = rows * self.n_words + columns // width
            at = np.searchsorted(self.keys, keys)
            last = np.minimum(at, len(words) - 1)
            n_bits = np.where(self.keys[last] == keys, columns % width, 0).astype(dtype)
            lower = (dtype.type(1) << n_bits) - dtype.type(1)
            return running[at] + np.bitwise_count(words[last] & lower[:, None, None])

        return before(high) - before(low)

    def trimmed(self, most: int) -> Draws:
        """Keep each anchor's own word and its fullest others. M can only fall, which is safe."""
        rows, words = np.divmod(self.keys, self.n_words)
        if np.bincount(rows).max() <= most:
            return self
        fullness = np.bitwise_count(self.bits).sum(axis=(1, 2), dtype=np.intp)
        is_other = words != self.anchors[rows] // (8 * self.bits.itemsize)
        order = np.lexsort((-fullness, is_other, rows))
        kept = np.sort(order[np.arange(rows.size) - np.searchsorted(rows, rows) < most])
        return replace(self, keys=self.keys[kept], bits=self.bits[kept])


def window_bounds(
    anchors: Places, window: int | Places, starts: Places, n_features: int
) -> tuple[Places, Places]:
    """The columns within `window` of each anchor and in its group, as a start and a stop."""
    group, edges = np.searchsorted(starts, anchors, side="right"), np.append(starts, n_features)
    low = np.maximum(edges[group - 1], anchors - window)
    return low, np.minimum(edges[group], anchors + window + 1)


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
        size = min(_STREAM_VECTORS * length, _STREAM) + 2 * length
        stream = rng.standard_normal(size, dtype=np.float32)
        self._normals = sliding_window_view(stream, length)
        self._block_values = _CACHE_VALUES if columns.is_small else _BLOCK_VALUES

    @property
    def can_draw(self) -> bool:
        """Whether there is a column to anchor on, and room for a response to vary."""
        spare = self.columns.n_samples - self.test.n_contrasts
        return spare >= _SPARE_SAMPLES and bool(self.columns.usable.any())

    def draw(
        self, anchors: Places, low: Places, high: Places, levels: Floats, word: type = np.uint64
    ) -> Iterator[Draws]:
        """Draw at the sorted `anchors`, a batch at a time, over columns from `low` up to `high`.

        Only words in which a column might exceed are examined. So short words suit scattered
        exceedances, and long ones dense exceedances.
        """
        responses = self._responses(anchors, levels)
        work = [(responses[i], low[i], high[i], np.dtype(word)) for i in self._batches(low, high)]
        if self.n_jobs == 1 or len(work) == 1:
            results = (self._draw_batch(*batch) for batch in work)
        else:
            threads = Parallel(self.n_jobs, require="sharedmem", return_as="generator")
            results = threads(delayed(self._draw_batch)(*batch) for batch in work)
        with progress_bar("Drawing", len(work), " batches") as bar:
            for result in results:
                yield result
                bar.update()

    def draw_among(self, members: list[Places], levels: Floats) -> Iterator[Flags]:
        """For each list of columns, whose first is the anchor: which exceed, by draw and level."""
        responses = self._responses(np.array([columns[0] for columns in members]), levels)
        for at, columns in enumerate(members):
            own = responses[at : at + 1]
            products = self._vectors(own) @ self.columns.take(columns)
            products[0, 0, 0] = 1
            yield self._exceeds(products, own.loadings, own.inverse_cutoffs)[0].transpose(2, 0, 1)

    def _responses(self, anchors: Places, levels: Floats) -> Responses:
        """Two responses for each anchor, which exceed each of the levels there."""
        # The anchor's p-value over the level is uniform. It decides much of M, so it is spread
        # evenly over any run of anchors, and over the two draws of one.
        turns = self.rng.random() + _GOLDEN * np.arange(anchors.size)[:, None] + [0, 0.5]
        loadings, cutoffs = self._loadings(1 - turns % 1, levels)
        offsets = self.rng.integers(len(self._normals), size=anchors.size)
        return Responses(anchors, loadings, cutoffs, offsets, self._hidden_gram(anchors.size))

    def _vectors(self, responses: Responses) -> Singles:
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

    def _exceeds(self, products: Singles, loadings: Singles, inverse_cutoffs: Singles) -> Flags:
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

    def _batches(self, low: Places, high: Places) -> Iterator[slice]:
        """Runs of anchors that share one load of columns, of the span that costs least."""
        columns, n_vectors = self.columns, 1 + self.test.n_contrasts
        width = int((high - low).max())
        span = int(np.sqrt((width + _START_COST) * _LOAD_COST * columns.n_features / low.size))
        if columns.n_features <= width + _START_COST:
            span = columns.n_features
        width = min(width + span, columns.n_features)
        most = _BATCH_ANCHORS if columns.is_small else _LOADING_BATCH_ANCHORS
        most = min(max(most, self._block_values // (width * n_vectors)), _BATCH_PAIRS // width)
        most = max(min(most, _VECTOR_VALUES // (columns.n_rows * n_vectors)), _LOAD_COST)
        start = 0
        while start < low.size:
            stop = min(int(np.searchsorted(low, low[start] + span, "right")), start + most)
            # The columns between two distant anchors would cost more than a new batch.
            if (
                far := np.flatnonzero(low[start + 1 : stop] - high[start : stop - 1] > _START_COST)
            ).size:
                stop = start + 1 + int(far[0])
            yield slice(start, stop)
            start = stop

    def _draw_batch(self, responses: Responses, low: Places, high: Places, word: np.dtype) -> Draws:
        vectors, anchors, width = self._vectors(responses), responses.anchors, 8 * word.itemsize
        n_words = self.columns.n_features // width + 1
        # These loadings bound all draws and levels. The margin keeps the copies, whose correlation
        # may be rounded to just below 1.
        largest = np.abs(responses.loadings).max(axis=(1, 2)) / np.float32(COPY**2)
        step = max(self._block_values // (vectors.shape[0] * vectors.shape[1] * width), 1) * width
        at_once = max(_CACHE_VALUES // (responses.loadings[0, ..., 0].size * width), 1)
        keys, bits = [], []
        for start in range(low.min() // width * width, end := high.max(), step):
            stop = min(start + step, end)
            products = self.products(vectors, anchors, start, stop)
            own = np.flatnonzero((anchors >= start) & (anchors < stop))
            products[own, 0, anchors[own] - start] = 1
            if spare := -(stop - start) % width:
                padding = np.zeros((*products.shape[:2], spare), dtype=np.float32)
                products = np.concatenate([products, padding], axis=2)
            might = _pack(_might_exceed(products, largest, responses.inverse_cutoffs), word) > 0
            firsts = np.arange(start, stop, width)
            might &= (firsts < high[:, None]) & (firsts + width > low[:, None])
            rows, words = np.nonzero(might)
            keys.append(rows * n_words + start // width + words)
            in_words = products.reshape(*products.shape[:2], -1, width)
            for first in range(0, rows.size, at_once):
                some = slice(first, first + at_once)
                loadings, chosen = (
                    responses.loadings[rows[some]],
                    in_words[rows[some], :, words[some]],
                )
                flags = self._exceeds(chosen, loadings, responses.inverse_cutoffs)
                bits.append(_pack(flags, word)[..., 0])
        all_keys, all_bits = np.concatenate(keys), np.concatenate(bits)
        order = np.flatnonzero(all_bits.any(axis=(1, 2)))
        order = order[np.argsort(all_keys[order], stable=True)]
        return Draws(anchors, n_words, all_keys[order], all_bits[order])

    def _orthonormal(self, normals: Singles, hidden: Floats) -> Singles:
        if self.test.n_contrasts == 1:
            squares = normals @ normals.mT + hidden
            normals /= np.sqrt(np.maximum(squares, 1e-30)).astype(np.float32)
            return normals
        exact = normals.astype(float)
        whitening = np.linalg.inv(np.linalg.cholesky(exact @ exact.mT + hidden))
        return (whitening @ exact).astype(np.float32)


def _might_exceed(products: Singles, largest: Singles, inverse_cutoffs: Singles) -> Flags:
    """Whether |a c| + |b e| passes 1, with each anchor's `largest` a and b."""
    bound = np.einsum("ik,ikj->ij", largest, np.abs(products[:, :2]))
    if products.shape[1] > 2:
        others = np.einsum("ikj,ikj->ij", products[:, 2:], products[:, 2:])
        bound = bound**2 + others * inverse_cutoffs.max()
    return bound > 1


def _pack(flags: Flags, word: np.dtype) -> NDArray[np.unsignedinteger]:
    """Pack the last axis, which holds whole words, with a word's first column in its lowest bit."""
    packed = np.packbits(flags, bitorder="little").view(word.newbyteorder("<"))
    return packed.reshape(*flags.shape[:-1], -1)
