"""Group labels, turned into the places where dependence stops."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmtest._input.categories import category_codes, keep_types


def group_starts(groups: Any, n_tests: int) -> NDArray[np.intp]:
    """Return the first place of each run of equal labels, beginning with 0.

    A label that comes back after another one is refused, because its tests are then not in the
    order that the dependence follows.
    """
    if groups is None:
        return np.zeros(1, dtype=np.intp)
    labels = groups if isinstance(groups, pd.Series | pd.Index) else _labels(groups)
    if labels.shape != (n_tests,):
        raise ValueError(
            f"groups must hold one label for each of the {n_tests} tests, but its shape is "
            f"{labels.shape}. Pass the chromosome (or other block) of every test, or None."
        )
    codes, names = pd.factorize(labels)
    if names.dtype.kind not in "biuf":  # the few distinct labels are examined, and not every test
        merged, names = category_codes(names, "groups")
        codes = np.r_[merged, -1][codes]
    if (codes < 0).any():
        raise ValueError(
            f"groups has a missing label at position {np.argmax(codes < 0)}. Give such tests a "
            "label of their own, such as 'unplaced', and put them together."
        )
    starts = np.r_[0, np.flatnonzero(codes[1:] != codes[:-1]) + 1]
    if starts.size > len(names):
        place = starts[np.argmax(codes[starts] != np.arange(starts.size))]
        raise ValueError(
            f"groups: the label '{names[codes[place]]}' comes back at position {place}, after "
            "another label. Sort the tests by group and then by position."
        )
    return starts


def _labels(groups: Any) -> NDArray[Any]:
    if np.ma.isMaskedArray(groups):
        return keep_types(groups)
    return groups if isinstance(groups, np.ndarray) else np.asarray(groups, dtype=object)
