"""From what users pass as tests (p-values, their logarithms or statistics) to p-values."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import scipy  # its slow parts load on first use
from scipy import sparse

from skmtest._core.names import refuse_repeated_columns
from skmtest._core.runtime import warn
from skmtest._types import Flags, Floats
from skmtest.exceptions import SkmtestWarning

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

# How values are read: "pvalue", "neglog10", "fitted", or a frozen distribution, which SciPy
# gives no public type.
Null: TypeAlias = Any

# Studies have fewer contrasts or tissues than this, and simulations have more tests in a family...
_USUAL_FAMILY = 100
# ...and seldom more families than this for each test.
_MOST_FAMILIES_PER_TEST = 10

# Just above the doubles that lose digits. A smaller p-value is packed: kept as its log10.
SMALLEST_P = 1e-307
# For procedures, p-values below 10 ** -_DEEP are then squeezed, in order, into the decades left.
_DEEP = 300
_SPARE_DECADES = 7
# Statistics centred on zero put at most half of their values within [0, 1].
_MOSTLY = 0.7

_NEW_NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}
_NEW_NAMES |= {name: name for name in ("cdf", "logcdf", "support", "mean")}


def read_families(estimator: BaseEstimator, X: Any, *, reset: bool) -> tuple[Floats, bool]:
    """Return one family in each row, and whether `X` was a vector.

    With `reset`, the estimator learns the number and the names of the tests; without, they are
    checked. The result may share memory with `X`, so callers must not write to it.
    """
    from sklearn.utils.validation import validate_data  # a scan starts a second sooner without

    values = as_families(X)
    is_vector = values.ndim == 1
    rows = np.atleast_2d(values)
    if is_vector and not reset and rows.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has {rows.shape[1]} tests, but {type(estimator).__name__} was fitted on "
            f"{estimator.n_features_in_}. Fit it on this family, or mark absent tests with NaN."
        )
    if not is_vector:
        refuse_repeated_columns(X)
        named = X if hasattr(X, "columns") else rows
        validate_data(estimator, named, reset=reset, skip_check_array=True)
    elif reset:
        validate_data(estimator, rows, skip_check_array=True)
    if reset:
        refuse_column(rows)
        _warn_of_transposed(X, *rows.shape)
    return rows, is_vector


def warn_of_raw_data(estimator: BaseEstimator, X: Any, y: Any) -> None:
    """A `y` with a value for each row means samples by features, which are no tests."""
    shape = X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape
    if y is not None and len(shape) == 2:
        warn(
            f"{type(estimator).__name__} takes p-values or test statistics, with a family of tests "
            "in each row, and ignores y. To test the columns of a data matrix against y, as in a "
            "pipeline, use SelectClusterFwe or SelectClusterFdr.",
            SkmtestWarning,
        )


def _warn_of_transposed(X: Any, n_rows: int, n_columns: int) -> None:
    """Tables of results have a test in each row, where the estimators expect a family."""
    has_named_rows = isinstance(X, pd.DataFrame) and X.index.dtype.kind not in "iu"
    is_narrow = n_columns < _USUAL_FAMILY or n_rows > _MOST_FAMILIES_PER_TEST * n_columns
    if n_rows > n_columns and (is_narrow or has_named_rows):
        warn(
            f"X is read as {n_rows:,} families of only {n_columns:,} tests, and each row is "
            "corrected on its own. If the rows are the tests, as in a table of genes by contrasts, "
            "many rejections are false: pass its transpose, X.T, or one column.",
            SkmtestWarning,
        )


def refuse_column(rows: Floats) -> None:
    """A column would be many families of one test each, with no correction at all."""
    if rows.shape[1] == 1 and len(rows) > 1:
        raise ValueError(
            f"X is a column of shape {rows.shape}. Each row is a family, so this would be "
            f"{len(rows)} families with 1 feature(s) each and no correction. Pass a vector: "
            "X.ravel(), or table['p'] in place of table[['p']]."
        )


def as_families(X: Any) -> Floats:
    """Return a non-empty vector or matrix of numbers, none of them infinite."""
    values = _as_floats(X)
    if values.ndim not in (1, 2):
        raise ValueError(
            f"X must be a vector of tests, or a matrix with a family in each row; got shape "
            f"{values.shape}."
        )
    if values.size == 0:
        raise ValueError(
            f"X is empty: it has 0 {'feature' if len(values) else 'sample'}(s) "
            f"(shape={values.shape}) while a minimum of 1 is required. Pass at least one test."
        )
    infinite = np.isinf(values)
    if infinite.any():
        raise ValueError(
            f"X holds an infinite value, {describe_first(values, infinite)}. Use NaN for a failed "
            "test, and a large finite number for an overwhelming one."
        )
    return values


def describe_first(values: Floats, flags: Flags) -> str:
    """Name the first flagged value and its place."""
    place = np.unravel_index(np.argmax(flags), values.shape)
    row = f" of row {place[0]}" if values.ndim == 2 and len(values) > 1 else ""
    return f"{values[place]:.10g} at position {place[-1]}{row}"


def _as_floats(X: Any) -> Floats:
    if sparse.issparse(X):
        raise ValueError(
            "X is sparse, but a zero is a result here, not an absent test. Pass a dense array, "
            "with NaN where there is no test."
        )
    values = np.asarray(X)
    if values.dtype.kind in "OUS":
        values = np.asarray(X, dtype=object)
        for place, value in enumerate(values.flat):
            if isinstance(value, str | bytes):
                raise ValueError(
                    f"X holds text, {value!r} at position {place}. Convert it to numbers first, "
                    "with NaN for missing values: pandas.to_numeric does that."
                )
        values = np.where(pd.isna(values), np.nan, values)
    elif values.dtype.kind == "c":
        raise ValueError("Complex data not supported. Pass real p-values or statistics.")
    elif values.dtype.kind not in "fiu":
        raise ValueError(f"X holds {values.dtype} values. Pass p-values or statistics.")
    floats = np.asarray(values, dtype=np.float64)
    return np.where(np.ma.getmaskarray(X), np.nan, floats) if np.ma.isMaskedArray(X) else floats


def resolve_null(null: Any, values: Floats) -> Null:
    """Return "pvalue", "neglog10", "fitted" or a distribution, reading "auto" off the values."""
    if not isinstance(null, str):
        null = as_classic(null)
        if not all(hasattr(null, name) for name in ("sf", "cdf")):
            raise ValueError(_unknown_null(null))
        return null
    if null in ("pvalue", "neglog10", "fitted"):
        return null
    if null != "auto":
        raise ValueError(_unknown_null(null))
    outside = (values < 0) | (values > 1)
    if not outside.any():
        return "pvalue"
    inside, strays = values[(values >= 0) & (values <= 1)], values[outside]
    coded = strays.min() == strays.max() and strays[0] == round(strays[0])
    mostly = inside.size >= _MOSTLY * (inside.size + strays.size)
    if (mostly or coded) and ((inside > 0) & (inside < 1)).any():
        raise ValueError(
            f"X looks like p-values, but {strays.size} lie outside [0, 1], first "
            f"{describe_first(values, outside)}. Replace a code for missing values with NaN. "
            "For -log10 p pass null='neglog10'; for statistics pass their distribution as null, "
            "or null='fitted'."
        )
    return "fitted"


def pack(log10: Floats) -> Floats:
    """P-values from their log10, which is overwritten, and stays for those below `SMALLEST_P`."""
    return np.power(10, log10, out=log10, where=log10 >= math.log10(SMALLEST_P))


def unpack_pvalues(packed: Floats) -> Floats:
    """The p-values, with 0 where a double cannot hold them."""
    tiny = packed < 0
    if not tiny.any():
        return packed
    pvalues = packed.copy()
    with np.errstate(under="ignore"):
        pvalues[tiny] = 10 ** packed[tiny]
    return pvalues


def unpack_neglog10(packed: Floats) -> Floats:
    """-log10 p: infinite only for a p-value that was given as 0."""
    with np.errstate(divide="ignore"):
        logs = np.log10(packed, out=packed.copy(), where=packed >= 0)
    return np.abs(logs, out=logs)


def bounded_pvalues(packed: Floats) -> Floats:
    """The p-values. If a double cannot hold some, the smallest get upper bounds in their order."""
    if not (np.isfinite(packed[packed < 0])).any():
        return unpack_pvalues(packed)
    pvalues, deep = packed.copy(), packed < 10.0**-_DEEP
    pvalues[deep] = 10 ** -(_DEEP + _SPARE_DECADES * (1 - _DEEP / unpack_neglog10(packed[deep])))
    return pvalues


def to_packed(values: Floats, null: Null, alternative: str) -> Floats:
    """Packed p-values under a known null."""
    if is_named(null, "pvalue"):
        _refuse(values, (values < 0) | (values > 1), "P-values lie within [0, 1]")
        return values
    return pack(-to_neglog10(values, null, alternative))


def to_pvalues(values: Floats, null: Null, alternative: str) -> Floats:
    """P-values under a known null. One too small for a double gets a bound that keeps its rank."""
    return bounded_pvalues(to_packed(values, null, alternative))


def to_neglog10(values: Floats, null: Null, alternative: str) -> Floats:
    """-log10 p under a known null, without underflow."""
    if is_named(null, "neglog10"):
        _refuse(values, values < 0, "-log10 p is never negative")
        return values
    if is_named(null, "pvalue"):
        return unpack_neglog10(to_packed(values, null, alternative))
    if alternative == "two-sided":
        log_p = np.log(2) + np.minimum(log_tail(values, null, 1), log_tail(values, null, -1))
    else:
        log_p = log_tail(values, null, 1 if alternative == "greater" else -1)
    return np.maximum(log_p / -np.log(10), 0)


def log_tail(values: Floats, null: Null, side: int) -> Floats:
    """log P(statistic >= values) for side 1, and log P(statistic <= values) for side -1."""
    if side == 1 and hasattr(null, "pmf"):
        values = np.ceil(values) - 1  # a discrete law's sf leaves out the observed value
    name = "sf" if side == 1 else "cdf"
    with np.errstate(divide="ignore"):
        log_p = np.log(np.asarray(getattr(null, name)(values), dtype=float))
        floor = -_DEEP * np.log(10)
        deep = log_p < floor
        if deep.any() and hasattr(null, f"log{name}"):
            log_p[deep] = getattr(null, f"log{name}")(values[deep])
    if (np.isnan(log_p) & ~np.isnan(values)).any():
        raise ValueError("The distribution given as null returns NaN. Check its parameters.")
    lost = np.isneginf(log_p)
    if lost.any():  # even the logarithm underflowed: the statistic itself keeps the order
        known = min(floor, log_p[np.isfinite(log_p)].min(initial=0))
        log_p[lost] = known - 1 - np.log1p(np.abs(values[lost]))
    return log_p


def is_named(null: object, *names: str) -> bool:
    """Whether `null` is one of these strings."""
    return isinstance(null, str) and null in names


def _refuse(values: Floats, wrong: Flags, rule: str) -> None:
    if wrong.any():
        raise ValueError(
            f"{rule}, but X holds {describe_first(values, wrong)}. Replace a code for missing "
            "values with NaN, or say with null= what the values are."
        )


def _unknown_null(null: object) -> str:
    return (
        "null must be 'auto', 'pvalue', 'neglog10', 'fitted' or a SciPy distribution such as "
        f"scipy.stats.t(9) or scipy.stats.Normal(); got {null!r}."
    )


def as_classic(distribution: Any) -> Any:
    """Wrap a distribution that has `ccdf` in place of `sf`; return anything else as it is."""
    if not hasattr(distribution, "ccdf") or isinstance(distribution, type):
        return distribution
    # In SciPy 1.17, a copy of Normal(mu=..., sigma=...) is standard normal. Only its repr tells.
    if "StandardNormal(mu=" in repr(distribution):
        raise ValueError(
            "A scipy.stats.Normal lost its mu and sigma when it was copied, as by clone or pickle. "
            "Pass scipy.stats.norm(mu, sigma) instead, which can be copied."
        )
    if isinstance(distribution, scipy.stats.Normal):
        return scipy.stats.norm(distribution.mean(), distribution.standard_deviation())
    return ClassicView(distribution)


class ClassicView:
    """The methods of a frozen SciPy distribution, for one of the newer kind."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        for classic, new in _NEW_NAMES.items():
            setattr(self, classic, getattr(distribution, new))
        # The newer kind has both `pdf` and `pmf`, but the classic kind only the one that applies.
        discrete = hasattr(distribution, "pmf") and distribution.pmf(distribution.median()) > 0
        density = "pmf" if discrete else "pdf"
        setattr(self, density, getattr(distribution, density))

    def rvs(self, size: Any, random_state: Any = None) -> Any:
        """Draw values."""
        return self.distribution.sample(size, rng=random_state)

    def __reduce__(self) -> tuple[Any, ...]:
        return as_classic, (self.distribution,)

    def __repr__(self) -> str:
        return repr(self.distribution)
