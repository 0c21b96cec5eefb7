"""Labels and numbers as users hold them: read without a change of type, with slips named.

NumPy turns a list with any text in it into text throughout, NaN included, and drops a mask. Files
mark a missing value by a code such as -9, which would be read as a measurement.
"""

from __future__ import annotations

import difflib
import re
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from skmtest._core.runtime import warn
from skmtest._core.wording import counted, missing_name, option, title_words
from skmtest._types import Floats, Items, Places
from skmtest.exceptions import SkmtestWarning

# What NumPy and pandas make of a missing value when they turn it into text.
_MISSING_AS_TEXT = ("nan", "NaN", "<NA>", "NaT", "")
# These mostly mark a missing value, but could be a real category, as NA is for North America.
_PERHAPS_MISSING = ("na", "n/a", "#n/a", "null", ".", "?")
# So could these, since those who gave no answer are sometimes kept as a group.
_NO_ANSWER = (
    r"unk(nown)?|undetermined|unspecified|pending|n[/.]d\.?|not[ _-]?(reported|applicable|known|"
    r"evaluated|collected|provided|recorded|done|determined|specified|stated|assessed|measured|tested)"
)
NO_ANSWER = re.compile(_NO_ANSWER, re.IGNORECASE)
# No category is called so: the marks of clinical databases, and a spreadsheet's errors.
NO_VALUE = re.compile(
    rf"[\[(<]?(not[ _-]?available|unavailable|missing|no[ _-]?data)[\])>]?|'?--+|\?+|"
    rf"[\[(<]({_NO_ANSWER}|n/?a|discrepancy)[\])>]|#(value|div/0|num|ref|null)!",
    re.IGNORECASE,
)
# A label is a slip for another that is this many times as common, and shares this much of its
# text. Two letters swapped in a word of four leave 0.75.
_SLIP_RARITY, _SLIP_LIKENESS = 3, 0.7
# The words of a title over numbers that only name groups, and over those that measure or count.
_NAMES_GROUPS = re.compile(
    r"\b(batch|plate|site|cent(er|re)|run|lane|chip|slide|array|cohort|group|study|lab|clinic|"
    r"hospital|region|block|cage|pool|flow ?cell|operator|scanner|machine|instrument|platform|kit|"
    r"lot|plex|ethnicity|race|country|population|strain|tissue|type|subtype|condition|arm)"
    r"( ?(id|no|nr|num|number|code))?$"
)
_NAMES_AMOUNT = re.compile(
    r"\b(age|dose|dosage|time|day|week|month|year|hour|visit|score|grade|stage|level|rank|scale|"
    r"count|copies|parity|children|education|rin|severity|\w+tile)s?\b|^(n|num|number) "
)
# Text with more distinct numbers than this is more likely a measurement than a list of batches.
_MOST_NUMBERED = 10

# What genotype readers and tools write for a missing call.
_CALL_CODES = (-1, -9, -99, -999, -9999, -127, -128, 5, 9, 99, 127, 255, 999)
# What PLINK and others write for a missing trait or covariate.
NUMBER_CODES = (-9, -99, -999, -9999)
# Values are examined this many at a time.
_STEP = 2**18


def keep_types(values: Any) -> Items:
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


def read_vector(values: Any, name: str, n_samples: int) -> Items:
    """A value for each sample. Numbers that were held as objects become floats."""
    array = keep_types(values)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported. Pass real numbers or labels as {name}.")
    if array.ndim != 1:
        from sklearn.utils.validation import column_or_1d  # slow to import, and seldom needed

        rows = column_or_1d(np.arange(array.size).reshape(array.shape), warn=True)
        array = array.ravel()[rows]
    if len(array) != n_samples:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has {len(array)} values, but X has "
            f"{n_samples} samples. Pass one for each row of X."
        )
    kind = pd.api.types.infer_dtype(array) if array.dtype == object else ""
    return array.astype(float) if kind in ("integer", "floating", "mixed-integer-float") else array


def category_codes(values: Any, what: str) -> tuple[Places, Items]:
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
    plain = pd.Index(["".join(normalize("NFKC", text).split()).casefold() for text in texts])
    if not plain.is_unique:
        alike = texts[plain == plain[plain.duplicated()][0]]
        warn(
            f"{what} holds {' and '.join(map(repr, alike))}, which differ only in case or spacing, "
            "and are read as separate categories. If they are one, spell them alike.",
            SkmtestWarning,
        )
    is_doubtful = [NO_ANSWER.fullmatch(text) or NO_VALUE.fullmatch(text) for text in plain]
    if (doubtful := texts[plain.isin(_PERHAPS_MISSING) | np.array(is_doubtful, bool)]).size:
        warn(
            f"{what} holds the text {doubtful[0]!r}, which is read as a category. If it marks a "
            f"missing value, replace it with {missing_name()}.",
            SkmtestWarning,
        )
    return codes, levels


def warn_of_slips(codes: Places, levels: Items, what: str, *, any_lone: bool = False) -> None:
    """Warn of a rare label that is spelt nearly as a common one is.

    With `any_lone`, a label that one sample has among common ones is doubtful in itself.
    """
    if levels.dtype.kind not in "OUST":
        return
    sizes, texts = np.bincount(codes[codes >= 0]), [str(level) for level in levels]
    for rare in np.flatnonzero(sizes <= 2):
        common = {
            texts[at].casefold(): at for at in np.flatnonzero(sizes >= _SLIP_RARITY * sizes[rare])
        }
        own = texts[rare].casefold()
        # Labels that differ in their numbers, as batches do, are meant to.
        rivals = [text for text in common if re.findall(r"\d+", text) == re.findall(r"\d+", own)]
        near = difflib.get_close_matches(own, rivals, 1, _SLIP_LIKENESS)
        is_lone = any_lone and sizes[rare] == 1 and len(common) >= max(len(texts) - 2, 2)
        if near == [own] or not (near or is_lone):
            continue
        meant = repr(texts[common[near[0]]]) if near else "another label"
        warn(
            f"{what} holds {texts[rare]!r} in only {counted(sizes[rare], 'sample')}, and that is "
            f"read as a class of its own. If it stands for {meant}, correct it.",
            SkmtestWarning,
        )
        return


def warn_of_numbered_groups(
    values: Floats, title: str, what: str, *, by_title: bool = False
) -> None:
    """Warn where numbers may only name groups, as 1 to 5 do for batches.

    The title tells or else, unless `by_title`, that the numbers run from 1 and each is common.
    """
    levels, sizes = np.unique(values, return_counts=True)
    if levels.size < 3 or 2 * levels.size > values.size or (levels % 1).any():
        return
    words = title_words(title).rstrip("0123456789 ")
    is_numbering = (
        levels[0] == 1 and levels[-1] == levels.size <= _MOST_NUMBERED and sizes.min() > 1
    )
    if _NAMES_AMOUNT.search(words) or not (
        _NAMES_GROUPS.search(words) or (is_numbering and not by_title)
    ):
        return
    warn(
        f"{what} holds {levels.size} whole numbers, from {levels[0]:.0f} to {levels[-1]:.0f}, and "
        f"is fitted as one slope. If they only name groups, write them as text, such as "
        f"'b{levels[0]:.0f}', or put C({title}) in {option('formula')}.",
        SkmtestWarning,
    )


def as_numbers(values: Any) -> Floats:
    """The numbers that text spells, and NaN for any other text."""
    return pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").to_numpy(float)


def warn_of_numbers_as_text(levels: Items, what: str) -> None:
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


def warn_of_missing_call(values: Items) -> None:
    """Warn if all values are allele counts from 0 to 2, but for a code."""
    if values.dtype.kind == "b" or not values.size:
        return
    if values.ndim == 2 and values.flags.f_contiguous:
        values = values.T
    codes: set[float] = set()
    largest, step = 0.0, max(_STEP * len(values) // values.size, 1)
    for first in range(0, len(values), step):
        part = values[first : first + step]
        if np.fmin.reduce(part, axis=None) < 0 or np.fmax.reduce(part, axis=None) > 2:
            odd = (part < 0) | (part > 2)
            if not np.isin(part[odd], _CALL_CODES).all():
                return
            codes.update(part[odd].astype(float).tolist())
            part = part[~odd]
        if largest <= 1:
            largest = np.fmax.reduce(part, axis=None, initial=largest)
    # -1, 0 and 1 are a common way to write three genotypes.
    if codes and (largest > 1 or codes != {-1}):
        code = int(min(codes))
        warn(
            f"X looks like genotypes in which {code} marks a missing call, but {code} is read as "
            f"a number. If it is a code, pass np.where(X == {code}, np.float32('nan'), X).",
            SkmtestWarning,
        )


def warn_of_missing_number(values: Items, what: str) -> bool:
    """Warn, and say so, if the least value is a code and lies far below the others."""
    least = values.min()
    is_code = least in NUMBER_CODES and values[values > least].min(initial=0) > least / 2
    if is_code:
        warn(
            f"{what} holds {least:.0f} in {np.count_nonzero(values == least)} sample(s), far from "
            "its other values. If that marks a missing value, drop those samples: it is read as "
            "a number.",
            SkmtestWarning,
        )
    return bool(is_code)
