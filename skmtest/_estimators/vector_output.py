"""A transformer of matrices that also takes, and gives back, a single vector."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd


class VectorOutput:
    """Gives a vector back for a vector, outside the wrapper that `set_output` adds."""

    def transform(self, X: Any) -> Any:
        """Return the rejection mask, which equals ``adjust(X) <= alpha``.

        Parameters
        ----------
        X : array-like of shape (n_tests,) or (n_families, n_tests)
            Values of the kind that the estimator was fitted on.

        Returns
        -------
        ndarray of bool
            True where the null hypothesis is rejected, in the shape of `X`.
        """
        mask = super().transform(X if _is_matrix(X) else Vector(X))  # type: ignore[misc]
        if _is_matrix(X):
            return mask
        if isinstance(mask, pd.DataFrame):
            index = X.index if isinstance(X, pd.Series) else None
            return pd.Series(mask.to_numpy()[0], index=index, name="reject")
        return np.asarray(mask)[0]

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit on `X` and return its rejection mask; `y` is ignored."""
        return self.fit(X, y).transform(X)  # type: ignore[attr-defined]


class Vector:
    """Hides a vector's index from `set_output`, which would take it for row labels."""

    def __init__(self, values: Any) -> None:
        self.values = values


def _is_matrix(X: Any) -> bool:
    return len(X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape) == 2
