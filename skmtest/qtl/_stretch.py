"""One worker's share of a study: the traits of one stretch of the genome."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from skmtest._core.lazy import LazyMatrix
from skmtest._dependence.correlation.columns import UnitColumns
from skmtest._dependence.correlation.draws import ColumnTest, Sampler
from skmtest._dependence.correlation.effective import EffectiveTests, effective_tests
from skmtest._design.adjustment import EXPLAINED, Adjustment, fit_adjustment
from skmtest._design.covariates import LEAST_FREEDOM
from skmtest._design.least_squares import adjusted_moments
from skmtest._design.peaks import PeakFinder
from skmtest._design.spread import even_out
from skmtest._types import Floats, Places

# A stretch holds this many genotypes (64 MB), or else the width of this many of its regions, so
# that the columns which two stretches both read are a small part.
_STRETCH_VALUES = 2**24
_LEAST_WIDTHS = 2
# It has at most this many distinct regions, each of which may need draws of its own.
_MOST_REGIONS = 512


@dataclass(frozen=True, eq=False)
class Peaks:
    """For each trait: its number of tests, and the column, slope and p-value of the best."""

    n_tests: Places
    peak: Floats
    slope: Floats
    pvalue: Floats
    effective: EffectiveTests

    @classmethod
    def unknown(cls, n_traits: int) -> Peaks:
        """Rows of NaN, to be filled in."""
        peak, slope, pvalue = np.full((3, n_traits), np.nan)
        return cls(
            np.zeros(n_traits, np.intp), peak, slope, pvalue, EffectiveTests.unknown(n_traits)
        )

    def fill(self, rows: Places, source: Peaks, first_column: int) -> None:
        """Put in the rows of `source`, whose columns are numbered from `first_column`."""
        self.n_tests[rows], self.peak[rows] = source.n_tests, source.peak + first_column
        self.slope[rows], self.pvalue[rows] = source.slope, source.pvalue
        self.effective.fill(rows, source.effective)


def split_stretches(regions: Places, n_samples: int) -> Iterator[Places]:
    """The traits of each stretch. The split hangs on the data alone, never on the workers."""
    order = np.lexsort(regions.T[::-1])
    order = order[regions[order, 1] > regions[order, 0]]
    first, n_regions, previous = 0, 0, None
    for place, (start, stop) in enumerate(regions[order].tolist()):
        if (start, stop) == previous:
            continue
        room = max(_STRETCH_VALUES // n_samples, _LEAST_WIDTHS * (stop - start))
        if stop - regions[order[first], 0] > room or n_regions == _MOST_REGIONS:
            yield order[first:place]
            first, n_regions = place, 0
        n_regions, previous = n_regions + 1, (start, stop)
    if order.size:
        yield order[first:]


def columns_of(matrix: Any, regions: Places) -> tuple[Any, int]:
    """The part of the matrix that the regions span, unread if it is in a file, and its start."""
    start, stop = int(regions[:, 0].min()), int(regions[:, 1].max())
    lazy = isinstance(matrix, LazyMatrix)
    return matrix.columns_between(start, stop) if lazy else matrix[:, start:stop], start


def map_stretch(
    matrix: Any,
    traits: Floats,
    regions: Places,
    covariates: Floats,
    null: str,
    alpha: float,
    seed: list[int],
) -> Peaks:
    """Map the traits. Those that miss the same samples share their adjusted columns and draws."""
    result, rng = Peaks.unknown(len(regions)), np.random.default_rng(seed)
    present = ~np.isnan(traits)
    patterns = np.unique(np.packbits(present, axis=0), axis=1, return_inverse=True)[1].ravel()
    # With one thread, sums are taken in one order on every worker.
    with threadpool_limits(1, "blas"):
        for pattern in range(patterns.max() + 1):
            alike = np.flatnonzero(patterns == pattern)
            rows = present[:, alike[0]]
            if rows.sum() < 1 + covariates.shape[1] + LEAST_FREEDOM:
                continue
            part, start = columns_of(matrix, regions[alike])
            part = part if rows.all() else part[np.flatnonzero(rows)]
            adjustment = fit_adjustment(part, None, covariates=covariates[rows])
            values, spans = traits[np.ix_(rows, alike)], regions[alike] - start
            result.fill(alike, _map(part, values, spans, adjustment, null, alpha, rng), start)
    return result


def _map(
    matrix: Any,
    traits: Floats,
    regions: Places,
    adjustment: Adjustment,
    null: str,
    alpha: float,
    rng: np.random.Generator,
) -> Peaks:
    moments = adjusted_moments(matrix, adjustment)
    columns = UnitColumns(matrix, moments, adjustment, keep=True)
    centred = traits - traits.mean(axis=0)
    residuals = adjustment.apply(centred.copy())
    lengths = np.linalg.norm(residuals, axis=0)
    varies = (np.ptp(traits, axis=0) > 0) & (lengths**2 > EXPLAINED * (centred**2).sum(axis=0))
    n_tests = np.diff(np.r_[0, np.cumsum(columns.usable)][regions])[:, 0] * varies

    result, tested = Peaks.unknown(len(regions)), np.flatnonzero(n_tests)
    if tested.size:
        units = residuals[:, tested] / lengths[tested]
        if null != "normal":
            units = even_out(traits[:, tested], units, adjustment)[0]
        finder = PeakFinder(columns.take(slice(None)), columns.usable, adjustment, null, alpha)
        peaks, pvalues = finder.find(units, regions[tested])
        slopes = np.einsum("ij,ij->j", residuals[:, tested], columns.take(peaks))
        slopes /= np.sqrt(moments.squares[peaks])
        effective = effective_tests(Sampler(columns, ColumnTest(), rng, 1), regions[tested])
        result.fill(
            tested, Peaks(n_tests[tested], peaks.astype(float), slopes, pvalues, effective), 0
        )
    return result
