"""Checks on a trait: a measurement, or classes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmtest._core.runtime import warn
from skmtest._core.values import (
    category_codes,
    read_vector,
    warn_of_missing_number,
    warn_of_numbers_as_text,
)
from skmtest._types import Floats, Places
from skmtest.exceptions import SkmtestWarning

# Numeric labels that take more values than this are more likely a measurement than classes.
MANY_CLASSES = 20


def refuse_missing(y: Any) -> None:
    """Refuse NaN, which `keep_types` puts for every kind of missing value."""
    if isinstance(y, np.ndarray) and y.ndim and (missing := np.argwhere(pd.isna(y))).size:
        raise ValueError(
            f"y has a missing label or value (NaN) in {len(missing)} sample(s), first at position "
            f"{missing[0, 0]}. Drop those samples."
        )


def read_trait(y: NDArray[Any]) -> Floats:
    """Check a numeric response."""
    try:
        response = y.astype(float)
    except (TypeError, ValueError):
        raise ValueError(
            f"f_regression needs a numeric y, but y holds {y[0]!r}. For classes use f_classif."
        ) from None
    if not np.isfinite(response).all():
        place = np.isfinite(response).argmin()
        raise ValueError(f"y is missing or infinite at position {place}. Drop that sample.")
    if len(y) < 3 or np.ptp(response) == 0:
        raise ValueError(
            "f_regression needs at least 3 samples and a y that varies; got "
            f"{len(y)} sample(s) with {np.unique(response).size} distinct value(s)."
        )
    warn_of_missing_number(response, "y")
    return response


def class_codes(y: NDArray[Any]) -> Places:
    """Check class labels, and number them from 0."""
    codes, classes = category_codes(y, "y")
    if len(classes) < 2:
        raise ValueError(f"f_classif needs 2 classes, but the {len(y)} sample(s) are of 1 class.")
    kind = pd.api.types.infer_dtype(classes)
    numeric = kind in ("integer", "floating", "mixed-integer-float")
    fractional = numeric and bool((classes.astype(float) % 1).any())
    many = len(classes) > MANY_CLASSES
    message = (
        f"y takes {len(classes)} values in {len(y)} samples, and f_classif treats each as a class. "
        "For a continuous y use score_func=f_regression; for classes, pass text labels."
    )
    if len(classes) == len(y) or (fractional and (many or 2 * len(classes) > len(y))):
        raise ValueError(message)
    if numeric and many and len(classes) ** 2 > len(y):
        warn(message, SkmtestWarning)
    if numeric:
        warn_of_missing_number(y.astype(float), "y")
    elif len(classes) ** 2 > len(y):
        warn_of_numbers_as_text(classes, "y")
    return codes


def trait_or_classes(y: Any, n_samples: int) -> Floats:
    """A measurement as it is, or two classes with any labels as 0 and 1."""
    values = read_vector(y, "y", n_samples)
    refuse_missing(values)
    is_two_classes = len(pd.unique(values)) == 2
    return class_codes(values).astype(float) if is_two_classes else read_trait(values)
