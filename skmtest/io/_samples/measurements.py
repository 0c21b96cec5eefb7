"""Numbers in a table of features that measure nothing: counters, totals, traits, and some zeros."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._core.matrix import column_blocks, evenly_spaced
from skmtest._core.runtime import warn
from skmtest._core.wording import counted, left_out, option
from skmtest._types import Flags, Floats, Places
from skmtest.exceptions import SkmtestWarning
from skmtest.io._results.names import key
from skmtest.io._table.grid import Cells

_Statistic = Callable[[Floats], float]

ZEROS = ("auto", "missing", "values")

# Where HTSeq, STAR and featureCounts count the reads that they gave to no gene. R puts an X before
# an underscore.
_COUNTER = (
    r"(X?__|N_)(no_?feature|ambiguous|too_low_aqual|not_aligned|alignment_not_unique|unmapped|"
    r"multimapping)|no_feature|too_low_aqual|not_aligned|alignment_not_unique|unassigned_\w+"
)
# These could name a feature, and so are counters only beside others.
_PERHAPS_COUNTER = "ambiguous|assigned"
# What a spreadsheet or a program adds to sum up the other rows, by its name.
_SUMMARIES: dict[str, _Statistic] = {
    r"((grand|col(umn)?)[ _.]?)?(totals?|sums?)|total[ _.]?(reads|counts?)|lib(rary)?[ _.]?size|"
    r"summe|gesamt|totale|totaal|somme|suma|合计|合計": np.nansum,
    "mean|average|avg|mittelwert|moyenne": np.nanmean,
    "median": np.nanmedian,
    "min(imum)?": np.nanmin,
    "max(imum)?": np.nanmax,
    "sd|std|stdev|standard deviation": lambda values: float(np.nanstd(values, ddof=1)),
}
_SUMMARY = "|".join(_SUMMARIES)
# A summary may be of the values before they were rounded, or be rounded itself.
_ROUNDING = 0.01
# Without a name to go by, only a sum of at least this many features is no coincidence.
_LEAST_SUMMED = 10
# Under another name, a feature is a phenotype only if they agree in this many distinct values.
_LEAST_DISTINCT = 5
# What tools call a row of the samples' classes.
_CLASS_TITLES = ("label", "labels", "class", "group", "condition", "outcome", "target", "y")

# This many values show what the zeros are.
_PROBED_VALUES = 2**20
# A value is near 0 below this, and below a third of the median. Logarithms of intensities start at
# about 4 (base 10) or 10 (base 2), and raw ones in the hundreds.
_NEAR_ZERO = 10.0
# Zeros stand apart if they are this many times as common as all the values near them. Counts of 1
# are about as common as counts of 0.
_APART = 10
# Counts and percentages pile up at a sample's least or largest value. Rounded measurements tie
# there in well under this share of the values.
_PILED_SHARE = 0.02


def is_summary_title(title: str) -> bool:
    """Whether a title is such as Total or Mean."""
    return re.fullmatch(f"({_SUMMARY}):?", title, re.IGNORECASE) is not None


def find_features(values: Floats, names: Cells) -> tuple[Flags, list[str]]:
    """Which columns of samples by `names` are features, and lines on the others."""
    suspects = pc.match_substring_regex(
        pa.array(names, pa.string()), f"(?i)^({_COUNTER}|{_PERHAPS_COUNTER}|({_SUMMARY}):?)$"
    )
    named = np.flatnonzero(suspects.to_numpy(zero_copy_only=False)).tolist()
    summaries = [at for at in named if is_summary_title(names[at])]
    counters = [at for at in named if at not in summaries]
    if not any(re.fullmatch(_COUNTER, names[at], re.IGNORECASE) for at in counters):
        counters = []
    is_other = np.ones(names.size, bool)
    is_other[summaries] = False
    is_feature = is_other.copy()
    is_feature[counters] = False

    def sums_up(at: int, statistic: _Statistic) -> bool:
        """The first sample nearly always settles it, at a small part of the cost."""
        if not is_feature.any():
            return False
        for among in (is_feature, is_other)[: 1 + bool(counters)]:
            among = among & (np.arange(names.size) != at)
            # A total that is left from before rows were deleted exceeds the sum of the rest.
            may_exceed = statistic is np.nansum and at in summaries and among.sum() >= _LEAST_SUMMED
            tolerance = _ROUNDING if at in summaries else _ROUNDING**2
            if all(
                _agrees(row[at], row[among], statistic, tolerance, may_exceed) for row in values
            ):
                return True
        return False

    totals = []
    for at in summaries:
        pattern = next(one for one in _SUMMARIES if re.fullmatch(f"({one}):?", names[at], re.I))
        if sums_up(at, _SUMMARIES[pattern]):
            totals.append(at)
        elif not names[at].isupper() or _SUMMARIES[pattern] is np.nansum:  # MAX is a gene
            warn(
                f"{names[at]!r} is tested as a feature, since its values are not that of the "
                "others. If it only sums them up, remove it.",
                SkmtestWarning,
            )
    if is_feature.sum() > _LEAST_SUMMED:
        ends = np.flatnonzero(is_feature)[[0, -1]]
        totals += [
            at for at in ends if np.unique(values[:, at]).size > 1 and sums_up(at, np.nansum)
        ]
    is_feature[summaries] = True
    is_feature[totals] = False
    nameless = np.flatnonzero(names == "")
    is_feature[nameless[np.isnan(values[:, nameless]).all(axis=0)]] = False
    if not is_feature.any():
        raise ValueError("there are counters and totals here, but no features.")
    return is_feature, [
        *left_out(names[counters], "counter", "of reads that no feature got"),
        *left_out(names[totals], "total", "or other summary of the features"),
    ]


def _agrees(
    own: float, others: Floats, statistic: _Statistic, tolerance: float, may_exceed: bool
) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of a sample without values
        right = statistic(others)
    return bool(abs(own - right) <= tolerance * abs(right) or (may_exceed and own > right > 0))


def find_phenotypes(values: pd.DataFrame, phenotypes: pd.DataFrame) -> Places:
    """The features that are copies of phenotypes, row for row, as when one table holds both."""
    matrix, found = values.to_numpy(), set()
    names = pa.array(values.columns, pa.string())
    for title, column in phenotypes.items():
        rows = np.flatnonzero(column.notna())
        is_classes = isinstance(column.dtype, pd.CategoricalDtype)
        own = (column.cat.codes if is_classes else column).to_numpy(float)[rows]
        titles = [r"[^\pL\pN]*".join(key(str(title))), *(_CLASS_TITLES if is_classes else ())]
        is_suspect = pc.match_substring_regex(
            names, rf"(?i)^[^\pL\pN]*({'|'.join(titles)})[^\pL\pN]*$"
        )
        places = np.flatnonzero(is_suspect.to_numpy(zero_copy_only=False))
        if not is_classes and np.unique(own).size >= _LEAST_DISTINCT:
            places = np.union1d(places, np.flatnonzero((own[:3] == matrix[rows[:3]].T).all(axis=1)))
        for at in places:
            theirs = matrix[rows, at]
            if is_classes:
                n_pairs = len({*zip(own, theirs, strict=True)})
                is_copy = n_pairs == np.unique(own).size == np.unique(theirs).size
            else:
                is_copy = np.allclose(own, theirs, _ROUNDING / 10, 0)
            if is_copy and rows.size:
                found.add(at)
    return np.array(sorted(found), np.intp)


def blank_zeros(values: Floats, zeros: str) -> list[str]:
    """Put NaN for any zeros of samples by features that stand for missing values."""
    if zeros == "values":
        return []
    n_samples, n_features = values.shape
    probes = values[:, evenly_spaced(np.arange(n_features), max(_PROBED_VALUES // n_samples, 1))]
    if zeros == "auto" and not _stand_apart(probes):
        return []
    n_zeros = 0
    for part in column_blocks(n_samples, 0, n_features):
        is_zero = values[:, part] == 0
        values[:, part][is_zero] = np.nan
        n_zeros += int(is_zero.sum())
    if zeros == "auto":
        warn(
            f"The table has {counted(n_zeros, 'zero')} far below its other values, as tools write "
            "for an intensity that was not measured. They are read as missing. Confirm that with "
            f"{option('zeros', 'missing')}, or keep them with {option('zeros', 'values')}.",
            SkmtestWarning,
        )
    return [f"Zeros: {n_zeros:,} are read as missing"]


def _stand_apart(values: Floats) -> bool:
    """Whether there are zeros, with next to nothing between them and the other values."""
    n_zeros, positive = np.count_nonzero(values == 0), values[values > 0]
    # 0 lies on the scale of ratios that have a sign, and on that of proportions and of dosages.
    if not n_zeros or (values < 0).any() or positive.max(initial=0) <= 2:
        return False
    n_near = np.count_nonzero(positive <= min(_NEAR_ZERO, np.median(positive) / 3))
    rest = np.where(values > 0, values, np.nan)
    n_tied = sum(
        np.maximum((rest == end.reduce(rest, axis=1, keepdims=True)).sum(axis=1) - 1, 0).sum()
        for end in (np.fmin, np.fmax)
    )
    return bool(n_zeros > _APART * n_near and n_tied < _PILED_SHARE * positive.size)
