"""Vectors of labels or numbers, read without a change of type.

NumPy turns a list with any text in it into text throughout, NaN included, and drops a mask.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import column_or_1d

from skmtest._input.cautions import warn
from skmtest._laws.table import Floats, Places
from skmtest.exceptions import SkmtestWarning

# What NumPy and pandas make of a missing value when they turn it into text.
_MISSING_AS_TEXT = ("nan", "NaN", "<NA>", "NaT", "")
# These mostly mark a missing value, but could be a real category, as NA is for North America.
_PERHAPS_MISSING = ("na", "n/a", "#n/a", "null", ".", "?")
# Text with more distinct numbers than this is more likely a measurement than a list of batches.
_MOST_NUMBERED = 10


def keep_types(values: Any) -> NDArray[Any]:
    """An array in which numbers stay numbers, and whatever is missing or masked is NaN."""
    if np.ma.isMaskedArray(values):
        array = np.asarray(values)
        if np.ma.is_masked(values):
            array = array.astype(float if array.dtype.kind in "iuf" else object)
            array[values.mask] = np.nan
    else:
        array = np.asarray(values)
        if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
            array = np.asarray(values, dtype=object)
    if array.dtype.kind not in "OUST":
        return array
    items = pd.Series(array.ravel(), dtype=object)
    missing = items.isna() | items.isin(_MISSING_AS_TEXT)
    return items.mask(missing).to_numpy().reshape(array.shape) if missing.any() else array


def read_vector(values: Any, name: str, n_samples: int) -> NDArray[Any]:
    """A value for each sample. Numbers that were held as objects become floats."""
    array = keep_types(values)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported. Pass real numbers or labels as {name}.")
    if array.ndim != 1:
        rows = column_or_1d(np.arange(array.size).reshape(array.shape), warn=True)
        array = array.ravel()[rows]
    if len(array) != n_samples:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has {len(array)} values, but X has "
            f"{n_samples} samples. Pass one for each row of X."
        )
    kind = pd.api.types.infer_dtype(array) if array.dtype == object else ""
    return array.astype(float) if kind in ("integer", "floating", "mixed-integer-float") else array


def category_codes(values: Any, what: str) -> tuple[Places, NDArray[Any]]:
    """Number the categories in the order in which they appear; a missing label gets -1.

    The number 1 and the text "1" are one category. Labels that may be slips are named in a
    warning, and kept apart, since case can matter, as in the genotypes AA and Aa.
    """
    codes, levels = pd.factorize(keep_types(values))
    if levels.dtype.kind not in "OUST":
        return codes, levels
    texts = pd.Index([str(level) for level in levels], dtype=object)
    if not texts.is_unique:
        merged, texts = texts.factorize()
        codes, levels = np.where(codes < 0, -1, merged[codes]), texts.to_numpy()
    plain = pd.Index(["".join(text.split()).casefold() for text in texts])
    if not plain.is_unique:
        alike = texts[plain == plain[plain.duplicated()][0]]
        warn(
            f"{what} holds {' and '.join(map(repr, alike))}, which differ only in case or spacing, "
            "and are read as separate categories. If they are one, spell them alike.",
            SkmtestWarning,
        )
    if (doubtful := texts[plain.isin(_PERHAPS_MISSING)]).size:
        warn(
            f"{what} holds the text {doubtful[0]!r}, which is read as a category. If it marks a "
            "missing value, replace it with NaN.",
            SkmtestWarning,
        )
    return codes, levels


def as_numbers(values: Any) -> Floats:
    """The numbers that text spells, and NaN for any other text."""
    return pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").to_numpy(float)


def warn_of_numbers_as_text(levels: NDArray[Any], what: str) -> None:
    """Warn where categories are mostly numbers, and too many or too exact to be labels."""
    if levels.dtype.kind not in "OUST" or levels.size < 3:
        return
    numbers = as_numbers(levels)
    numbers = numbers[np.isfinite(numbers)]
    if 2 * numbers.size > levels.size and (numbers.size > _MOST_NUMBERED or (numbers % 1).any()):
        warn(
            f"{what} holds numbers as text, such as {numbers[0]:g}, and is read as {levels.size} "
            "categories. If it is a measurement, convert it with pandas.to_numeric.",
            SkmtestWarning,
        )
