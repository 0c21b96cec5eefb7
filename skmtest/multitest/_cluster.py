"""The cluster-aware estimators as methods of `multipletests`.

They are imported on use, so that the classical methods do not wait for scikit-learn.

To the estimators a NaN is no test. Where the family's size counts NaN, each one is charged as much
as the average observed test. That only raises adjusted p-values, and for independent tests it is
what Šidák and Benjamini-Hochberg do.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from skmtest._procedures.classical import chance_of_any
from skmtest._types import Floats


def cluster_fwer(pvalues: Floats, n_tests: int, **settings: Any) -> Floats:
    """Return 1 - (1 - a)^(n / n_observed), where a is the adjusted value of ClusterAwareFWER."""
    from skmtest import ClusterAwareFWER

    adjusted = _adjust(ClusterAwareFWER, pvalues, **settings)
    growth = _growth(pvalues, n_tests)
    return adjusted if growth == 1 else chance_of_any(adjusted, growth)


def cluster_bh(pvalues: Floats, n_tests: int, **settings: Any) -> Floats:
    """Return a n / n_observed, where a is the adjusted value of ClusterAwareBH."""
    from skmtest import ClusterAwareBH

    return np.minimum(_adjust(ClusterAwareBH, pvalues, **settings) * _growth(pvalues, n_tests), 1.0)


def _adjust(correction: Any, pvalues: Floats, names: Any = None, **settings: Any) -> Floats:
    """`names` is the index that the p-values came with, by which groups are matched to them."""
    import pandas as pd

    named = pvalues if names is None else pd.Series(pvalues, names)
    return correction(null="pvalue", **settings).fit(named).adjust(pvalues)


def _growth(pvalues: Floats, n_tests: int) -> float:
    return n_tests / int(np.count_nonzero(~np.isnan(pvalues)))
