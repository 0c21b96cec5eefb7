"""Cross-validation over a sequence of dependent tests."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from sklearn.model_selection import BaseCrossValidator, KFold

from skmtest._core.options import validate_count
from skmtest._types import Places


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

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Places, Places]]:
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
