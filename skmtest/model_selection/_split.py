"""Splits that respect dependence: blocks of ordered tests, and whole subjects."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import (
    BaseCrossValidator,
    GroupKFold,
    KFold,
    RepeatedKFold,
    RepeatedStratifiedKFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)

from skmtest._core.options import validate_count
from skmtest._types import Places

Split = tuple[Places, Places]


class BlockKFold(BaseCrossValidator):
    """Hold out one unbroken block of tests at a time, with a gap to the training tests.

    Shuffled folds destroy the order that a model of the dependence learns from, and touching
    folds share innovations. The training tests on the two sides of a block are joined, which
    makes one false pair of neighbours in each fold.

    Parameters
    ----------
    n_splits : int, default=5
        The number of blocks.
    gap : int, default=50
        The number of tests left out of training on each side of the block. Choose at least the
        largest order under comparison.

    Examples
    --------
    >>> for train, test in BlockKFold(3, gap=1).split(range(9)):
    ...     print(train, test)
    [4 5 6 7 8] [0 1 2]
    [0 1 7 8] [3 4 5]
    [0 1 2 3 4] [6 7 8]
    """

    def __init__(self, n_splits: int = 5, *, gap: int = 50) -> None:
        validate_count("n_splits", n_splits, 2)
        validate_count("gap", gap, 0)
        self.n_splits = n_splits
        self.gap = gap

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        """Yield the places of the training and of the held-out tests; only `X`'s length counts."""
        for rest, block in KFold(self.n_splits).split(X):
            train = rest[(rest < block[0] - self.gap) | (rest > block[-1] + self.gap)]
            if train.size == 0:
                raise ValueError(
                    f"A gap of {self.gap} leaves none of {rest.size + block.size} tests to train "
                    "on. Lower gap; to split rows that are replicate families, use KFold."
                )
            yield train, block

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of blocks; the arguments are ignored."""
        return self.n_splits


_FOLDS = (KFold, StratifiedKFold, BlockKFold, GroupKFold, StratifiedGroupKFold)
_REPEATED_FOLDS = (RepeatedKFold, RepeatedStratifiedKFold)


def make_splits(
    cv: Any, X: Any, y: Any, groups: Any, stratify: bool, subjects: Places | None = None
) -> list[Split]:
    """The training and held-out rows of each split. No split may part one of the `subjects`.

    With subjects, a number of folds is one of whole subjects, and they are the default `groups`.
    """
    splitter = check_cv(cv, y, classifier=stratify)
    with warnings.catch_warnings():
        if subjects is not None and groups is None:
            groups = subjects
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
        if subjects is not None and (cv is None or isinstance(cv, Integral)):
            folds = StratifiedGroupKFold if isinstance(splitter, StratifiedKFold) else GroupKFold
            splitter = folds(splitter.get_n_splits())
        splits = [(_places(train), _places(test)) for train, test in splitter.split(X, y, groups)]
    if subjects is not None and any(np.isin(subjects[b], subjects[a]).any() for a, b in splits):
        raise ValueError(
            "cv puts samples of one subject on both sides of a split, so the held-out samples are "
            "not new. Pass the number of folds, or a splitter of groups such as GroupKFold."
        )
    return splits


def _places(rows: Any) -> Places:
    rows = np.asarray(rows)
    return np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)


def held_out_ratio(splits: list[Split]) -> float:
    """Held-out over training samples, in the mean."""
    return float(np.mean([test.size / train.size for train, test in splits]))


def recorded_ratio(cv: Any, n_splits: int, X: Any, y: Any, groups: Any, classifier: bool) -> float:
    """Held-out over training samples, for splits that have already been scored."""
    if isinstance(cv, (Integral, *_FOLDS, *_REPEATED_FOLDS)):
        count = check_cv(cv).get_n_splits()
        ratio = 1 / (count / getattr(cv, "n_repeats", 1) - 1)
    elif isinstance(cv, list | tuple) or (cv is not None and X is not None):
        splits = make_splits(cv, X, y, groups, classifier)
        count, ratio = len(splits), held_out_ratio(splits) if splits else 0.0
    else:
        raise ValueError(
            "The corrected test needs the size of the held-out sets. Pass the search's splitter "
            "as cv with cv_results_, X and y if it makes no k folds, or test_ratio (0.25 for five "
            "folds)."
        )
    if count != n_splits:
        raise ValueError(
            f"cv gives {count} splits, but the results hold {n_splits}. Pass the splitter that "
            "the search used, or test_ratio."
        )
    return ratio
