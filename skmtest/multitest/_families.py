"""Applying a method to one family or to many, with or without missing p-values."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmtest._procedures.ranking import Procedure, adjust_by_rank, sort_pvalues
from skmtest._types import Flags, Floats, Places
from skmtest.multitest._checks import check_n_tests
from skmtest.multitest._methods import Method

# One size for all the families, or an array with the size of each.
Sizes = int | Places


def family_sizes(method: Method, values: Floats, omit: bool, n_tests: Any) -> Sizes:
    """Return the number of tests to correct for in the families along the last axis."""
    sizes: Sizes = values.shape[-1]
    if omit:
        observed = np.count_nonzero(~np.isnan(values), axis=-1)
        sizes = int(observed) if values.ndim == 1 else observed
    if n_tests is None:
        return sizes
    size = check_n_tests(n_tests, int(np.max(sizes, initial=0)))
    if method.estimates and np.any(sizes != size):
        raise ValueError(
            f"method {method.names[0]!r} cannot use n_tests: it estimates {method.estimates} from "
            "the whole family. Pass all the p-values, or choose a method such as 'holm' or "
            "'fdr_bh'."
        )
    return size


def adjust_families(
    method: Method,
    procedure: Procedure,
    values: Floats,
    sizes: Sizes,
    has_nan: bool,
    is_sorted: bool,
) -> Floats:
    """Return the adjusted p-values of the families along the last axis, with NaN kept in place."""
    if values.size == 0:
        return np.empty(values.shape)

    if values.ndim > 1 and (has_nan or not method.stacks):
        adjusted = np.empty(values.shape)
        each_size = np.broadcast_to(sizes, values.shape[:-1])
        for row in np.ndindex(each_size.shape):
            size = int(each_size[row])
            adjusted[row] = adjust_families(
                method, procedure, values[row], size, has_nan, is_sorted
            )
        return adjusted

    # Families without NaN all have the same size.
    size = sizes if isinstance(sizes, int) else values.shape[-1]
    if has_nan:
        return _adjust_around_nan(method, procedure, values, size, is_sorted)
    if is_sorted or not method.ranked:
        return procedure(values, size)
    return adjust_by_rank(procedure, values, size, method.saturation)


def _adjust_around_nan(
    method: Method, procedure: Procedure, values: Floats, size: int, is_sorted: bool
) -> Floats:
    observed = ~np.isnan(values)
    present = values[observed]
    adjusted = np.full(values.size, np.nan)
    if present.size == 0:
        return adjusted
    if method.clustered:
        return procedure(values, size)
    family = _pad(present, size) if method.estimates else present
    result = adjust_families(method, procedure, family, size, False, is_sorted)
    adjusted[observed] = result[: present.size]
    return adjusted


class SortedFamily:
    """One family in ascending order, with a p-value of 1 for each NaN that counts."""

    def __init__(self, values: Floats, has_nan: bool, omit: bool, is_sorted: bool) -> None:
        self._observed: Flags | None = ~np.isnan(values) if has_nan else None
        present = values if self._observed is None else values[self._observed]
        self._n_present = present.size
        self._order: Places | None
        self._order, ordered = (None, present) if is_sorted else sort_pvalues(present)
        self.pvalues = _pad(ordered, values.size) if has_nan and not omit else ordered

    def restore(self, by_rank: Floats) -> Floats:
        """Return one result for each of `pvalues` in the original order, and NaN for NaN."""
        present = by_rank[: self._n_present]
        if self._order is not None:
            unsorted = np.empty(self._n_present)
            unsorted[self._order] = present
            present = unsorted
        if self._observed is None:
            return present
        result = np.full(self._observed.size, np.nan)
        result[self._observed] = present
        return result


def _pad(present: Floats, size: int) -> Floats:
    """Fill a family up with 1, the p-value that is valid for any test and helps no other."""
    return np.concatenate([present, np.ones(size - present.size)])
