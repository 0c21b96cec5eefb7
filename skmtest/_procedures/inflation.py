"""Genomic control's lambda: how far the typical test is from its null distribution."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


def inflation(pvalues: ArrayLike) -> float:
    """Return lambda = Q(median p) / Q(1/2), with Q the upper quantile of chi-squared(1).

    It is 1 for true nulls with valid p-values, and rises with confounding and with many true
    effects alike. NaN is no test, and without any test the result is NaN.
    """
    values = np.asarray(pvalues, dtype=np.float64)
    values = values[~np.isnan(values)]
    if not values.size:
        return math.nan
    median = np.median(values, overwrite_input=True)
    return float((special.ndtri(median / 2) / special.ndtri(0.25)) ** 2)
