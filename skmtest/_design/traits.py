"""The trait: a measurement, or classes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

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
_REMEDIES = {
    "auto": "Pass a measurement as numbers: pandas.to_numeric converts text.",
    "classes": "For a continuous y use score_func=f_regression; for classes, pass text labels.",
}


@dataclass(frozen=True, eq=False)
class Trait:
    """A value for each sample: a measurement, or the number of its class among `classes`."""

    values: Floats
    classes: tuple[str, ...] = ()

    @classmethod
    def read(cls, y: Any, n_samples: int, kind: str = "auto") -> Trait:
        """Check `y` as "classes" or as a "measurement". Two values are always classes.

        For "auto", anything but numbers is classes. They are sorted, or in a categorical's order.
        """
        values = read_vector(y, "y", n_samples)
        refuse_missing(values)
        order = (
            y.dtype.categories
            if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype)
            else None
        )
        is_numeric = values.dtype.kind in "iuf" and order is None
        if kind == "classes" or (kind == "auto" and not is_numeric):
            return cls._sorted(*_classes(values, _REMEDIES[kind]), order)
        measured = _measurement(values)
        if np.unique(measured).size > 2:
            return cls(measured)
        return cls._sorted(*category_codes(values, "y"), order)

    @classmethod
    def _sorted(cls, codes: Places, levels: NDArray[Any], order: pd.Index | None) -> Trait:
        keys = levels if levels.dtype.kind in "biuf" else levels.astype(str)
        if order is not None and ((places := order.get_indexer(levels)) >= 0).all():
            keys = places
        ranked = np.argsort(keys, stable=True)
        names = (
            f"{level:g}" if isinstance(level, float) else str(level) for level in levels[ranked]
        )
        return cls(np.argsort(ranked)[codes].astype(float), tuple(names))

    @property
    def codes(self) -> Places:
        """The classes' numbers."""
        return self.values.astype(np.intp)

    @property
    def columns(self) -> Floats:
        """The values as one column or, for more than two classes, a column of 0 and 1 for each."""
        if len(self.classes) <= 2:
            return self.values[:, None]
        return (self.codes[:, None] == np.arange(len(self.classes))).astype(float)

    def normal_scores(self) -> Trait:
        """A measurement as Blom's scores: the normal quantiles at (rank - 3/8) / (n + 1/4)."""
        if self.classes:
            raise ValueError(
                f"rank_normalize transforms a measured trait, but y holds {len(self.classes)} "
                "classes. Leave it out."
            )
        ranks = pd.Series(self.values).rank().to_numpy()
        return Trait(special.ndtri((ranks - 3 / 8) / (ranks.size + 1 / 4)))


def refuse_missing(y: Any) -> None:
    """Refuse NaN, which `keep_types` puts for every kind of missing value."""
    if isinstance(y, np.ndarray) and y.ndim and (missing := np.argwhere(pd.isna(y))).size:
        raise ValueError(
            f"y has a missing label or value (NaN) in {len(missing)} sample(s), first at position "
            f"{missing[0, 0]}. Drop those samples."
        )


def _measurement(y: NDArray[Any]) -> Floats:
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
            "A test needs at least 3 samples and a y that varies; got "
            f"{len(y)} sample(s) with {np.unique(response).size} distinct value(s)."
        )
    warn_of_missing_number(response, "y")
    return response


def _classes(y: NDArray[Any], remedy: str) -> tuple[Places, NDArray[Any]]:
    """Number the classes, and refuse what is evidently a measurement, naming the `remedy`."""
    codes, classes = category_codes(y, "y")
    if len(classes) < 2:
        raise ValueError(f"A test needs 2 classes, but the {len(y)} sample(s) are of 1 class.")
    numeric = classes.dtype.kind in "iuf"
    fractional = numeric and bool((classes % 1).any())
    many = len(classes) > MANY_CLASSES
    message = (
        f"y takes {len(classes)} values in {len(y)} samples, and each is read as a class. {remedy}"
    )
    if len(classes) == len(y) or (fractional and (many or 2 * len(classes) > len(y))):
        raise ValueError(message)
    if numeric and many and len(classes) ** 2 > len(y):
        warn(message, SkmtestWarning)
    if numeric:
        warn_of_missing_number(y.astype(float), "y")
    elif len(classes) ** 2 > len(y):
        warn_of_numbers_as_text(classes, "y")
    return codes, classes
