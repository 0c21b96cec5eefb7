"""The one gain that holds for any test of single columns: copies of a column are one test."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmtest._core.matrix import column_blocks, dense_columns
from skmtest._laws.table import LEVELS, Dependence, LawTable
from skmtest._types import Floats, Places

# Rounding inside a score function can part the p-values of identical columns by this much.
_SAME_PVALUE = 1e-4


def copies_dependence(matrix: Any, pvalues: Floats, starts: Places, gap: int) -> Dependence:
    """Clusters are the runs of identical columns with one p-value; no more is assumed.

    A column without a p-value does not break a run: `gap` is widened to reach across it.
    """
    tests = np.flatnonzero(~np.isnan(pvalues))
    if not tests.size:
        return Dependence.unknown(gap)
    before, after = tests[:-1], tests[1:]
    same = np.isclose(pvalues[before], pvalues[after], rtol=_SAME_PVALUE, atol=0)
    same &= np.searchsorted(starts, before, "right") == np.searchsorted(starts, after, "right")
    candidates = np.flatnonzero(same)
    for part in column_blocks(matrix.shape[0], 0, candidates.size):
        pairs = candidates[part]
        left, right = dense_columns(matrix, before[pairs]), dense_columns(matrix, after[pairs])
        same[pairs] = ((left == right) | (np.isnan(left) & np.isnan(right))).all(axis=0)

    lengths = np.diff(np.flatnonzero(np.r_[True, ~same, True]))
    shares = np.bincount(lengths, lengths)[1:] / tests.size
    table = LawTable(LEVELS[[0, -1]], np.array([shares, shares]))
    return Dependence(table, (), int((after - before)[same].max(initial=gap)), local=False)
