"""Quantitative trait loci: many traits, each tested in a region of its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from skmtest._core.layout import Layout
from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import Matrix, read_matrix
from skmtest._core.names import match, match_rows, row_names
from skmtest._core.options import generator, validate_choice, validate_probability
from skmtest._core.parallel import Task, run_tasks
from skmtest._core.pvalues import unpack_pvalues
from skmtest._core.runtime import progress_bar, warn
from skmtest._core.tests import Tests
from skmtest._core.values import NUMBER_CODES, keep_types, warn_of_missing_number
from skmtest._correct import correct, no_laws, read_procedure
from skmtest._dependence.correlation.columns import UnitColumns
from skmtest._dependence.correlation.regions import EffectiveTests, effective_tests
from skmtest._dependence.correlation.sampler import ColumnTest, Sampler
from skmtest._design.adjustment import Adjustment, fit_adjustment
from skmtest._design.analysis import NULLS
from skmtest._design.covariates import EXPLAINED, LEAST_FREEDOM, Covariates
from skmtest._design.effects import errors_from_pvalues
from skmtest._design.least_squares import adjusted_moments
from skmtest._design.peaks import PeakFinder
from skmtest._design.residuals import Residuals
from skmtest._types import Floats, Places
from skmtest.exceptions import InvalidPValueWarning, SkmtestWarning

__all__ = ["map_cis"]

# A stretch holds this many genotypes (64 MB), or else the width of this many of its regions, so
# that the columns which two stretches both read are a small part.
_STRETCH_VALUES = 2**24
_LEAST_WIDTHS = 2
# It has at most this many distinct regions, each of which may need draws of its own.
_MOST_REGIONS = 512
# Traits are taken this many at a time, which bounds the memory.
_TRAITS_AT_ONCE = 256


def map_cis(
    X: Any,
    Y: Any,
    regions: Any,
    *,
    covariates: Any = None,
    alpha: float = 0.05,
    null: str = "auto",
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Find the traits that have an associated variant in their own region.

    For each trait, such as a gene's expression, this finds the best of the variants in its region,
    and the chance that the best looks as good when none has an effect. Other tools permute each
    trait for that chance; here it is simulated directly, with a standard error of about 3%.

    Parameters
    ----------
    X : {array-like, sparse matrix, Genotypes} of shape (n_samples, n_variants)
        Genotypes in genome order. A missing call, NaN, stands at the variant's mean.
    Y : array-like or DataFrame of shape (n_samples, n_traits)
        The traits, raw or normalised. NaN leaves that sample out for that trait. Where samples
        have names, the rows of `Y` and of `covariates` are matched to those of `X` by them.
    regions : array-like of shape (n_traits, 2)
        Each trait's columns of `X`, as ``X[:, start:stop]``.
    covariates : array-like or DataFrame of shape (n_samples, n_covariates), default=None
        What to adjust for. Text and categorical columns are categories.
    alpha : float, default=0.05
        The false discovery rate over traits.
    null : {"auto", "normal", "permutation"}, default="auto"
        "normal" takes the t-test's p-values, which suit normalised traits. "permutation" takes
        those of a permutation test, computed by a saddlepoint method. "auto" does that for each
        trait for which the t-test's would be too small.
    random_state : int, Generator or None, default=0
        Seeds the simulation.
    n_jobs : int, default=None
        The number of joblib workers, each of which reads its own stretch of `X`. Under
        ``joblib.parallel_config(backend="dask")`` they are a cluster's. The result is the same.

    Returns
    -------
    DataFrame
        A row for each trait, under its name. `n_tests` counts the variants that vary; `peak` is
        the column of `X` with the least `pvalue`, and `slope` its effect on the trait.
        `pvalue_region` allows for the whole region, and `pvalue_adjusted` for all traits too
        (Benjamini-Hochberg). `reject` says whether that is at most `alpha`, and `threshold` is the
        `pvalue` at or below which it would be. The slope's `standard_error` is that of least
        squares or, where `pvalue` is not the t-test's, derived from it. A constant trait, or a
        region without a variant that varies, has no tests and NaN, and does not count.

    Examples
    --------
    >>> import numpy as np
    >>> from skmtest.qtl import map_cis
    >>> rng = np.random.default_rng(0)
    >>> X = rng.binomial(2, 0.3, size=(200, 300))
    >>> Y = rng.lognormal(size=(200, 2))
    >>> Y[:, 0] += 2 * X[:, 40]
    >>> genes = map_cis(X, Y, [(0, 200), (100, 300)])
    >>> int(genes["peak"][0]), genes["reject"].tolist()
    (40, [True, False])
    """
    validate_probability("alpha", alpha, 0.05)
    validate_choice("null", null, NULLS)
    matrix = read_matrix(X)
    Y = match_rows(Y, row_names(X), "Y")
    covariates = match_rows(covariates, row_names(Y if row_names(X) is None else X), "covariates")
    traits, names = _read_traits(Y, matrix.shape[0])
    spans = _read_regions(regions, names, matrix.shape[1])
    known = Covariates.read(covariates, matrix.shape[0])
    if known.dropped:
        warn(f"{known.describe()[-1]}.", SkmtestWarning)
    if known.basis.shape[1] > 1:
        _warn_of_classes(traits, names)
    seed = int(generator(random_state).integers(2**63))

    stretches = list(_split_stretches(spans, matrix.shape[0]))

    def task(rows: Places) -> Task:
        part, start = _columns_of(matrix, spans[rows])
        return partial(
            _map_stretch,
            part,
            traits[:, rows],
            spans[rows] - start,
            known.basis[:, 1:],
            null,
            alpha,
            [seed, start],
        )

    found = _Peaks.unknown(len(spans))
    # Workers in threads each set and restore the limit; this puts back the user's in the end.
    with threadpool_limits(1, "blas"), progress_bar("Mapping", len(spans), " traits") as bar:
        results = run_tasks(map(task, stretches), len(stretches), n_jobs)
        for rows, result in zip(stretches, results, strict=True):
            found.fill(rows, result, int(spans[rows, 0].min()))
            bar.update(rows.size)
    return _table(found, names, alpha)


def _table(found: _Peaks, names: pd.Index, alpha: float) -> pd.DataFrame:
    tested = found.n_tests > 0
    region = found.effective.chance(found.pvalue)
    traits = Tests(np.where(tested, region, np.nan), Layout.read(region.size))
    adjusted = correct(traits, read_procedure("fdr_bh", alpha), no_laws()).adjusted
    reject = adjusted <= alpha
    cutoff = alpha * max(int(reject.sum()), 1) / max(int(tested.sum()), 1)
    columns = {
        "n_tests": found.n_tests,
        "peak": pd.array(found.peak, dtype="Int64"),
        "slope": found.slope,
        "pvalue": found.pvalue,
        "pvalue_region": region,
        "pvalue_adjusted": adjusted,
        "reject": reject,
        "threshold": found.effective.threshold(cutoff),
        "standard_error": found.error,
    }
    return pd.DataFrame(columns, index=names)


def _read_traits(Y: Any, n_samples: int) -> tuple[Floats, pd.Index]:
    Y = keep_types(Y) if np.ma.isMaskedArray(Y) else Y
    frame = pd.DataFrame(Y.toarray() if sparse.issparse(Y) else Y, copy=False)
    if len(frame) != n_samples:
        remedy = "Transpose Y" if frame.shape[1] == n_samples else "Pass a row for each sample"
        raise ValueError(f"Y has {len(frame)} rows, but X has {n_samples} samples. {remedy}.")
    try:
        traits = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        texts = frame.select_dtypes(exclude=["number", "bool"]).columns
        raise ValueError(
            f"The trait '{texts[0]}' in Y is not numeric. Pass numbers, with NaN where missing."
        ) from None
    infinite = np.isinf(traits).any(axis=0)
    if infinite.any():
        raise ValueError(
            f"The trait '{frame.columns[infinite.argmax()]}' in Y has an infinite value, as the "
            "logarithm of 0 gives. Add a constant before the logarithm, or use NaN."
        )
    for column in np.flatnonzero(np.isin(np.fmin.reduce(traits), NUMBER_CODES)):
        values = traits[:, column]
        if warn_of_missing_number(
            values[~np.isnan(values)], f"The trait '{frame.columns[column]}'"
        ):
            break
    return traits, frame.columns


def _read_regions(regions: Any, names: pd.Index, n_variants: int) -> Places:
    is_named = not isinstance(names, pd.RangeIndex)
    if (rows := match(row_names(regions), names, "regions", trust_numbers=is_named)) is not None:
        regions = regions.iloc[rows]
    spans = np.asarray(regions)
    if spans.shape != (names.size, 2) or spans.dtype.kind not in "iuf" or (spans % 1 != 0).any():
        raise ValueError(
            f"regions must hold two column numbers, start and stop, for each of the {names.size} "
            f"traits; got {spans.dtype} values of shape {spans.shape}."
        )
    wrong = (spans[:, 0] < 0) | (spans[:, 0] > spans[:, 1]) | (spans[:, 1] > n_variants)
    if wrong.any():
        start, stop = spans[wrong.argmax()]
        raise ValueError(
            f"The region of trait '{names[wrong.argmax()]}' is ({start}, {stop}), but needs 0 <= "
            f"start <= stop <= {n_variants}. Give columns of X, not positions on the genome."
        )
    return spans.astype(np.intp)


def _warn_of_classes(traits: Floats, names: pd.Index) -> None:
    low, high = np.fmin.reduce(traits), np.fmax.reduce(traits)
    two_valued = (low < high) & ~((traits > low) & (traits < high)).any(axis=0)
    if two_valued.any():
        warn(
            f"{two_valued.sum()} trait(s), first '{names[two_valued.argmax()]}', take only two "
            "values, and are adjusted for covariates as measurements are. If those predict "
            "them well, their p-values may be too small; SelectClusterFwe has a logistic model.",
            InvalidPValueWarning,
        )


@dataclass(frozen=True, eq=False)
class _Peaks:
    """For each trait: its number of tests, and the best one's column, slope, error and p."""

    n_tests: Places
    peak: Floats
    slope: Floats
    error: Floats
    pvalue: Floats
    effective: EffectiveTests

    @classmethod
    def unknown(cls, n_traits: int) -> _Peaks:
        """Rows of NaN, to be filled in."""
        peak, slope, error, pvalue = np.full((4, n_traits), np.nan)
        effective = EffectiveTests.unknown(n_traits)
        return cls(np.zeros(n_traits, np.intp), peak, slope, error, pvalue, effective)

    def fill(self, rows: Places, source: _Peaks, first_column: int) -> None:
        """Put in the rows of `source`, whose columns are numbered from `first_column`."""
        self.n_tests[rows], self.peak[rows] = source.n_tests, source.peak + first_column
        self.slope[rows], self.pvalue[rows] = source.slope, source.pvalue
        self.error[rows] = source.error
        self.effective.fill(rows, source.effective)


def _split_stretches(regions: Places, n_samples: int) -> Iterator[Places]:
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


def _columns_of(matrix: Matrix, regions: Places) -> tuple[Matrix, int]:
    """The part of the matrix that the regions span, unread if it is in a file, and its start."""
    start, stop = int(regions[:, 0].min()), int(regions[:, 1].max())
    if isinstance(matrix, LazyMatrix):
        return matrix.columns_between(start, stop), start
    return matrix[:, start:stop], start


def _map_stretch(
    matrix: Matrix,
    traits: Floats,
    regions: Places,
    covariates: Floats,
    null: str,
    alpha: float,
    seed: list[int],
) -> _Peaks:
    """Map the traits. Those that miss the same samples share their adjusted columns and draws."""
    result, rng = _Peaks.unknown(len(regions)), np.random.default_rng(seed)
    present = ~np.isnan(traits)
    patterns = np.unique(np.packbits(present, axis=0), axis=1, return_inverse=True)[1].ravel()
    # With one thread, sums are taken in one order on every worker.
    with threadpool_limits(1, "blas"):
        for pattern in range(patterns.max() + 1):
            alike = np.flatnonzero(patterns == pattern)
            rows = present[:, alike[0]]
            if rows.sum() < 1 + covariates.shape[1] + LEAST_FREEDOM:
                continue
            part, start = _columns_of(matrix, regions[alike])
            part = part if rows.all() else part[np.flatnonzero(rows)]
            adjustment = fit_adjustment(part, None, covariates=covariates[rows])
            values, spans = traits[np.ix_(rows, alike)], regions[alike] - start
            result.fill(alike, _map(part, values, spans, adjustment, null, alpha, rng), start)
    return result


def _map(
    matrix: Matrix,
    traits: Floats,
    regions: Places,
    adjustment: Adjustment,
    null: str,
    alpha: float,
    rng: np.random.Generator,
) -> _Peaks:
    moments = adjusted_moments(matrix, adjustment)
    columns = UnitColumns(matrix, moments, adjustment, keep=True)
    centred = traits - traits.mean(axis=0)
    left = np.square(adjustment.apply(centred.copy())).sum(axis=0)
    varies = (np.ptp(traits, axis=0) > 0) & (left > EXPLAINED * np.square(centred).sum(axis=0))
    n_tests = np.diff(np.r_[0, np.cumsum(columns.usable)][regions])[:, 0] * varies

    result, tested = _Peaks.unknown(len(regions)), np.flatnonzero(n_tests)
    if not tested.size:
        return result
    finder = PeakFinder(columns.take(slice(None)), columns.usable, alpha)
    for rows in np.split(tested, range(_TRAITS_AT_ONCE, tested.size, _TRAITS_AT_ONCE)):
        residuals = Residuals.of(traits[:, rows], adjustment, null)
        peaks, packed, is_permuted = finder.find(residuals, regions[rows])
        correlations = np.einsum("ij,ij->j", residuals.plain, columns.take(peaks))
        scale = residuals.lengths / np.sqrt(moments.squares[peaks])
        result.peak[rows], result.pvalue[rows] = peaks, unpack_pvalues(packed)
        result.slope[rows] = correlations * scale
        result.error[rows] = np.where(
            (is_permuted | residuals.evened) & (packed < 1),
            errors_from_pvalues(result.slope[rows], packed),
            np.sqrt((1 - correlations**2).clip(0) / (adjustment.freedom - 1)) * scale,
        )
    result.n_tests[:] = n_tests
    sampler = Sampler(columns, ColumnTest(), rng, 1)
    result.effective.fill(tested, effective_tests(sampler, regions[tested]))
    return result
