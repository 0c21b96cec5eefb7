"""How a column of phenotypes is coded: which values are missing, and which class is the cases."""

from __future__ import annotations

import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from skmtest._core.runtime import warn
from skmtest._core.values import NO_ANSWER
from skmtest._core.wording import counted, listing
from skmtest._types import Floats
from skmtest.exceptions import SkmtestWarning
from skmtest.io._samples.name_column import (
    plink_title,
)
from skmtest.io._samples.sample_table import PLINK_MISSING

Values: TypeAlias = Floats | pd.Categorical

_CASES = frozenset(
    [
        "case",
        "cases",
        "yes",
        "true",
        "affected",
        "tumor",
        "tumour",
        "cancer",
        "disease",
        "diseased",
        "patient",
        "patients",
        "sick",
        "ill",
        "positive",
        "pos",
        "+",
        "present",
        "treated",
        "treatment",
        "exposed",
        "infected",
        "mutant",
        "mut",
        "knockout",
        "ko",
        "resistant",
        "dead",
        "deceased",
    ]
)
_CONTROLS = frozenset(
    [
        "control",
        "controls",
        "ctrl",
        "ctl",
        "con",
        "hc",
        "no",
        "false",
        "unaffected",
        "normal",
        "healthy",
        "benign",
        "negative",
        "neg",
        "-",
        "absent",
        "none",
        "never",
        "placebo",
        "vehicle",
        "sham",
        "mock",
        "baseline",
        "wt",
        "wildtype",
        "alive",
    ]
)
# One letter says too little by itself: F is also female.
_LETTERS = (("n", "y"), ("f", "t"), ("n", "t"), ("u", "a"))
_NEGATIONS = ("non", "not", "no", "un")


def interpret(label: str, values: Values, is_plink: bool, is_trait: bool) -> tuple[Values, str]:
    """Take out the codes for a missing value, order two classes, and say what was done."""
    if is_trait and isinstance(values, pd.Categorical):
        values = _without_unanswered(label, values)
    n_missing = np.count_nonzero(pd.isna(values))
    notes = [f"no value in {counted(n_missing, 'sample')}"] if n_missing else []
    if isinstance(values, pd.Categorical):
        values, kind = _order_words(values)
        return values, "; ".join([kind, *notes])
    codes_for_missing = (PLINK_MISSING, _is_minus_nine_missing), (0, _is_zero_missing)
    for code, is_missing in codes_for_missing[: 1 + is_trait]:
        is_code = values == code
        if is_code.any() and is_missing(label, values, is_plink):
            values = np.where(is_code, np.nan, values)
            notes.append(f"{code} is missing in {counted(is_code.sum(), 'sample')}")
        elif is_code.any() and (code or _levels(values) == [0, 1, 2]):
            notes.append(f"{code} is a value in {counted(is_code.sum(), 'sample')}")
    if (levels := _levels(values)) not in ([0, 1], [1, 2]):
        return values, "; ".join(["numbers", *notes])
    control, case = map(int, levels)
    codes = np.nan_to_num(values - control, nan=-1).astype(int)
    kind = f"cases are {case} and controls {control}"
    if plink_title(label) in ("SEX", "GENDER"):
        kind = f"two classes, {control} and {case}"
    return pd.Categorical.from_codes(codes, [control, case]), "; ".join([kind, *notes])


def _without_unanswered(label: str, words: pd.Categorical) -> pd.Categorical:
    """As a class of a trait, "unknown" would be tested against the others."""
    doubtful = [word for word in words.categories if NO_ANSWER.fullmatch(word)]
    if not doubtful or len(words.categories) - len(doubtful) < 2:
        return words
    warn(
        f"{label!r} holds {listing(doubtful)} in {counted(words.isin(doubtful).sum(), 'sample')}, "
        "which is read as missing. Write NA to confirm that or, if it is a class, rename it.",
        SkmtestWarning,
    )
    return words.remove_categories(doubtful)


def _levels(values: Floats) -> list[float]:
    return np.unique(values[~np.isnan(values)]).tolist()


def _is_minus_nine_missing(label: str, values: Floats, is_plink: bool) -> bool:
    """It is a code if no other value comes even half way to it, and else as the layout has it."""
    if not np.any((values <= PLINK_MISSING / 2) & (values != PLINK_MISSING)):
        return True
    warn(
        f"{label!r} holds -9 among other values as low. It is read as "
        + (
            "missing, as PLINK reads it. If it is a measurement, write it as -9.000001."
            if is_plink
            else "a number. If it marks a missing value, write NA in its place."
        ),
        SkmtestWarning,
    )
    return is_plink


def _is_zero_missing(label: str, values: Floats, is_plink: bool) -> bool:
    """Beside only 1 and 2, it is PLINK's code, unless it is as common as in a count of alleles."""
    if _levels(values) != [0, 1, 2]:
        return False
    n_zeros = np.count_nonzero(values == 0)
    is_rare = bool(n_zeros < np.count_nonzero(values == 1))
    start = f"{label!r} holds 0, 1 and 2, and is read as"
    if is_plink and is_rare:
        warn(
            f"{start} PLINK reads it: 2 for cases, 1 for controls, and 0 as missing in "
            f"{counted(n_zeros, 'sample')}. Write NA for 0 to confirm that or, if it is a score, "
            "add 1 to every value.",
            SkmtestWarning,
        )
    elif is_plink or is_rare:
        warn(
            f"{start} a score. If 1 and 2 are controls and cases, write NA in place of 0, which "
            f"stands in {counted(n_zeros, 'sample')}. To confirm a score, add 1 to every value.",
            SkmtestWarning,
        )
    return is_plink and is_rare


def _order_words(words: pd.Categorical) -> tuple[pd.Categorical, str]:
    """Put the controls first, if there are two classes and their names tell which they are."""
    keys = [re.sub(r"(?<=\w)[-_ .](?=\w)", "", word.casefold()) for word in words.categories]
    classes = list(dict.fromkeys(keys))
    if len(classes) == 2 and _is_ordered(*classes) != _is_ordered(*classes[::-1]):
        classes = classes if _is_ordered(*classes) else classes[::-1]
        control, case = (words.categories[keys.index(key)] for key in classes)
        codes = np.array([*map(classes.index, keys), -1])[words.codes]
        kind = f"cases are {case!r} and controls {control!r}"
        return pd.Categorical.from_codes(codes, [control, case]), kind
    if len(keys) == 2:
        return words, f"two classes, {listing(list(words.categories))}"
    return words, f"{len(keys):,} {'category' if len(keys) == 1 else 'categories'}"


def _is_ordered(control: str, case: str) -> bool:
    if (control, case) in _LETTERS or any(control == start + case for start in _NEGATIONS):
        return True
    return control in _CONTROLS or case in _CASES
