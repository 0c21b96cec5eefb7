"""Sequencing counts: which genes to test, each sample's depth, and the weight of each count."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skmtest._core.lazy import ComputedMatrix
from skmtest._core.matrix import Matrix, column_blocks, dense_columns, evenly_spaced
from skmtest._core.runtime import warn
from skmtest._core.wording import counted, option, x_name
from skmtest._design.least_squares import ColumnFits
from skmtest._design.linear_model import LinearModel
from skmtest._types import ColumnIndex, Flags, Floats, Reals
from skmtest.exceptions import InvalidPValueWarning

# The filter of Chen, Lun and Smyth (2016). A gene needs this many reads in all, and the second
# number, at the median depth, in as many samples as the smallest class has...
_LEAST_TOTAL, _LEAST_READS = 15, 10
# ...though of a class's samples beyond this number, only this share.
_LARGE_CLASS, _LARGE_SHARE = 10, 0.7
# Robinson and Oshlack (2010) trim these shares from each end of the log ratios and the abundances.
_RATIO_TRIM, _ABUNDANCE_TRIM = 0.3, 0.05
# Depths come from at most this many values of the genes that are kept (64 MB).
_DEPTH_VALUES = 2**23
# Law et al. (2014) add this to each count, so that 0 has a logarithm.
_OFFSET = 0.5
# The trend has up to this many points, each from at least the second number of genes. That fixes
# a root of a standard deviation to about 3%, even at 4 degrees of freedom.
_TREND_POINTS, _TREND_GENES = 30, 50
# A point is the mean of its genes without this share at each end, as a few genes vary wildly.
_TREND_TRIM = 0.05

# Raw counts are recognised on this many columns, of which at least the second number have reads.
_RAW_PROBES, _LEAST_RAW = 500, 50
# Depths are unequal if they vary this many times as much as the columns' noise explains.
_DEPTH_EXCESS = 9.0
# No sequencer's largest count is below this, while answers on a scale and genotypes are.
_LEAST_TOP_COUNT = 30


@dataclass(frozen=True, eq=False)
class Counts:
    """The genes that are `kept`, and each sample's depth in reads."""

    kept: Flags
    depths: Floats

    @classmethod
    def read(cls, matrix: Matrix, class_size: float) -> Counts:
        """Check and filter the counts. `class_size` is that of the smallest class."""
        totals = _sample_totals(matrix)
        if class_size > _LARGE_CLASS:
            class_size = _LARGE_CLASS + _LARGE_SHARE * (class_size - _LARGE_CLASS)
        least = _LEAST_READS * totals[:, None] / np.median(totals)
        kept = np.empty(matrix.shape[1], dtype=bool)
        for part in column_blocks(matrix.shape[0], 0, matrix.shape[1]):
            block = dense_columns(matrix, part)
            kept[part] = np.count_nonzero(block >= least, axis=0) >= round(class_size, 6)
            kept[part] &= np.nansum(block, axis=0) >= _LEAST_TOTAL
        if kept.sum() < 2:
            raise ValueError(
                f"{counted(int(kept.sum()), 'column')} of {x_name()} would be left, as a gene "
                f"needs {_LEAST_READS} reads in {np.ceil(class_size):.0f} samples. "
                f"{option('counts', True)} takes the raw counts of all genes, not logarithms or "
                "shares. Of single cells, sum each donor's counts first."
            )
        places = np.flatnonzero(kept)
        some = evenly_spaced(places, max(_DEPTH_VALUES // matrix.shape[0], 1))
        relative = _relative_depths(dense_columns(matrix, some), totals)
        return cls(kept, relative * np.exp(np.log(totals / relative).mean()))

    def describe(self) -> list[str]:
        """Lines for a summary."""
        low, high = self.depths.min(), self.depths.max()
        return [
            f"Counts: {np.count_nonzero(~self.kept):,} of {counted(self.kept.size, 'gene')} have "
            f"too few reads and are dropped. The depths run from {low:,.0f} to {high:,.0f} reads",
            "Each column is log2 counts per million, so that a difference is a log2 fold change",
        ]


class LogCounts(ComputedMatrix):
    """log2 counts per million, and NaN for the genes that are dropped."""

    holds_calls = False

    def __init__(self, matrix: Matrix, counts: Counts) -> None:
        self._matrix, self._counts, self.shape = matrix, counts, matrix.shape

    def _compute(self, columns: ColumnIndex) -> Reals:
        block = dense_columns(self._matrix, columns)
        block += _OFFSET
        block *= 1e6 / (self._counts.depths[:, None] + 2 * _OFFSET)
        block[:, ~self._counts.kept[columns]] = np.nan
        return np.log2(block, out=block)


@dataclass(frozen=True, eq=False)
class Trend:
    """The root of the standard deviation, by the log of the count (Law et al. 2014).

    Attributes
    ----------
    model
        The model without weights, which says what count to expect.
    offsets
        What turns each row's log2 counts per million into log2 counts.
    """

    model: LinearModel
    offsets: Floats
    log_counts: Floats
    roots: Floats

    @classmethod
    def fit(cls, model: LinearModel, fits: ColumnFits, log_depths: Floats) -> Trend:
        """Join the means of genes of like abundance, from their `fits` under the `model`."""
        offsets, variances = log_depths - np.log2(1e6), fits.variance
        genes = np.flatnonzero(variances > 0)
        if not genes.size:
            return cls(model, offsets, np.zeros(1), np.ones(1))
        genes = genes[np.argsort(fits.moments.mean[genes], stable=True)]
        points = []
        for alike in np.array_split(genes, np.clip(genes.size // _TREND_GENES, 1, _TREND_POINTS)):
            roots, cut = np.sort(variances[alike] ** 0.25), int(_TREND_TRIM * alike.size)
            points.append([fits.moments.mean[alike].mean(), roots[cut : roots.size - cut].mean()])
        means, roots = np.transpose(points)
        return cls(model, offsets, means + offsets.mean(), roots)

    def precision(self, block: Floats) -> Floats:
        """1 over the variance of each value of a block, from its fitted count."""
        fitted = block - self.model.residuals(block) + self.offsets[:, None]
        return np.interp(fitted, self.log_counts, self.roots / self.roots.mean()) ** -4


def _sample_totals(matrix: Matrix) -> Floats:
    totals = np.zeros(matrix.shape[0])
    for part in column_blocks(matrix.shape[0], 0, matrix.shape[1]):
        block = dense_columns(matrix, part)
        if (wrong := (block < 0) | np.isinf(block)).any():
            row, column = np.argwhere(wrong)[0]
            raise ValueError(
                f"{option('counts', True)} takes counts of reads, but column "
                f"{part.start + column} of {x_name()} holds {block[row, column]:g}. Pass the raw "
                "counts or, for values that are logarithms already, use "
                f"{option('moderate', True)} instead."
            )
        totals += np.nansum(block, axis=1)
    if not totals.all():
        raise ValueError(f"Sample {totals.argmin()} in use has no reads at all. Leave it out.")
    return totals


def _relative_depths(block: Floats, totals: Floats) -> Floats:
    """Each row's depth over a typical row's: the trimmed, weighted mean of their log ratios."""
    quartiles = np.quantile(np.nan_to_num(block), 0.75, axis=1) / totals
    typical = np.abs(quartiles - quartiles.mean()).argmin()
    depths, reference = totals / totals[typical], block[typical]
    for sample, row in enumerate(block):
        if (both := (row > 0) & (reference > 0)).any():
            own, other = row[both], reference[both]
            ratios, inner = np.log(own / other), np.ones(own.size, dtype=bool)
            for values, trim in ((ratios, _RATIO_TRIM), (own * other, _ABUNDANCE_TRIM)):
                low, high = np.quantile(values, [trim, 1 - trim])
                inner &= (values >= low) & (values <= high)
            if inner.any():
                weights = 1 / (1 / own + 1 / other)
                depths[sample] = np.exp(np.average(ratios[inner], weights=weights[inner]))
    return depths


def warn_of_raw_counts(matrix: Matrix) -> None:
    """Warn if the columns are mostly whole numbers that rise and fall with their sample."""
    block = dense_columns(matrix, evenly_spaced(np.arange(matrix.shape[1]), _RAW_PROBES))
    values = block[np.isfinite(block)]
    is_whole = values == values.round()
    if not values.size or values.min() < 0 or values.max() < _LEAST_TOP_COUNT:
        return
    block = block[:, np.isfinite(block).all(axis=0) & (block > 0).any(axis=0)]
    if is_whole[values > 0].mean() < 0.5 or block.shape[1] < _LEAST_RAW:
        return
    shares = block / block.mean(axis=0)
    depths = shares.mean(axis=1)
    noise = (shares - depths[:, None]).var() / block.shape[1]
    if depths.var() > _DEPTH_EXCESS * noise:
        warn(
            f"{x_name(title=True)} looks like raw counts, at depths from {depths.min():.2f} to "
            f"{depths.max():.2f} times their mean. A difference in depth makes every gene a false "
            f"hit. For sequencing counts pass {option('counts', True)}; scale other values for "
            "depth, and take logarithms.",
            InvalidPValueWarning,
        )
