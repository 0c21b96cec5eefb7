"""The trait: a measurement, or classes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skmtest._core.runtime import warn
from skmtest._core.values import (
    category_codes,
    read_vector,
    warn_of_missing_number,
    warn_of_numbers_as_text,
    warn_of_slips,
)
from skmtest._core.wording import listing, option, y_name
from skmtest._types import Floats, Items, Places
from skmtest.exceptions import SkmtestWarning

# Numeric labels that take more values than this are more likely a measurement than classes.
MANY_CLASSES = 20
_REMEDIES = {
    "auto": "Pass a measurement as numbers: pandas.to_numeric converts text.",
    "contrasted": "contrast compares two classes, so leave it out for a measurement.",
    "classes": "For a continuous y use score_func=f_regression; for classes, pass text labels.",
}


@dataclass(frozen=True, eq=False)
class Trait:
    """A value for each sample: a measurement, or the number of its class among `classes`.

    Attributes
    ----------
    coding, nuisance
        For a contrast or an interaction, the `values` number the rows of these. The columns of the
        first are tested, and those of the second are adjusted for.
    meaning, unit
        Given a meaning, the effect is a column's change where the trait rises by `unit`.
    """

    values: Floats
    classes: tuple[str, ...] = ()
    coding: Floats | None = None
    nuisance: Floats | None = None
    meaning: str = ""
    unit: float = 1.0

    @classmethod
    def read(cls, y: Any, n_samples: int, kind: str = "auto") -> Trait:
        """Check `y` as "classes" or as a "measurement". Two values are always classes.

        For "auto", anything but numbers is classes. They are sorted, or in a categorical's order.
        "contrasted" is classes that a contrast asks for.
        """
        refuse_survival(y)
        values = read_vector(y, y_name(), n_samples)
        refuse_missing(values)
        dtype = getattr(y, "dtype", None)
        is_numeric = values.dtype.kind in "iuf" and not isinstance(dtype, pd.CategoricalDtype)
        if kind in ("classes", "contrasted") or (kind == "auto" and not is_numeric):
            return cls.of_classes(*_classes(values, _REMEDIES[kind]), dtype)
        measured = _measurement(values)
        if np.unique(measured).size > 2:
            return cls(measured)
        return cls.of_classes(*category_codes(values, y_name()), dtype)

    @classmethod
    def of_classes(cls, codes: Places, levels: Items, dtype: object) -> Trait:
        """The classes `levels`, sorted or in the order of a categorical `dtype`."""
        order = dtype.categories if isinstance(dtype, pd.CategoricalDtype) else None
        keys = levels if levels.dtype.kind in "biuf" else levels.astype(str)
        if order is not None and ((places := order.get_indexer(levels)) >= 0).all():
            keys = places
        ranked = np.argsort(keys, stable=True)
        return cls(np.argsort(ranked)[codes].astype(float), tuple(map(class_name, levels[ranked])))

    @property
    def codes(self) -> Places:
        """The classes' numbers."""
        return self.values.astype(np.intp)

    @property
    def columns(self) -> Floats:
        """What is tested: the values or, for more than two classes, 0 and 1 for each class."""
        if self.coding is not None:
            return self.coding[self.codes]
        if len(self.classes) <= 2:
            return self.values[:, None]
        return (self.codes[:, None] == np.arange(len(self.classes))).astype(float)

    @property
    def other_columns(self) -> Floats | None:
        """What a contrast is adjusted for."""
        return None if self.nuisance is None else self.nuisance[self.codes]

    @property
    def is_single(self) -> bool:
        """Whether it is a measurement or two classes, and so can be a model's response."""
        return self.coding is None and len(self.classes) <= 2

    @property
    def is_balanced(self) -> bool:
        """Whether it is classes that all have one size."""
        return bool(self.classes) and not np.ptp(np.bincount(self.codes))

    @property
    def smallest_class(self) -> float:
        """Its size or, for a measurement, 1 over the largest leverage, which is the same thing."""
        if self.classes:
            return float(np.bincount(self.codes).min())
        basis = np.linalg.qr(np.column_stack([np.ones(self.values.size), self.columns]))[0]
        return 1 / float(np.square(basis).sum(axis=1).max())

    @property
    def least_chance(self) -> float:
        """log10 of twice the chance that shuffling the samples leaves each its own value."""
        sizes = np.unique(self.values, return_counts=True)[1]
        logs = special.gammaln(sizes + 1).sum() - special.gammaln(self.values.size + 1)
        return min(float(np.log(2) + logs) / np.log(10), 0.0)

    def among(self, rows: Places) -> Trait:
        """The trait of some samples, without the classes that they lack. It must vary there."""
        values = self.values[rows]
        kept, codes = np.unique(values, return_inverse=True)
        if kept.size < 2 or rows.size < 3:
            raise ValueError(f"{y_name(title=True)} does not vary enough among them")
        if not self.classes or self.coding is not None:
            return replace(self, values=values)
        return replace(
            self, values=codes.astype(float), classes=(*(self.classes[int(at)] for at in kept),)
        )

    def contrasted(self, contrast: tuple[str, str] | None) -> Trait:
        """The first class of `contrast` minus the second. Other classes keep their own means."""
        if contrast is None:
            return self
        if not self.classes or self.coding is not None:
            raise ValueError(
                f"contrast compares two classes, so it needs classes as {y_name()}, or a single "
                "factor as the formula's last term. Leave it out."
            )
        for name in contrast:
            if name not in self.classes:
                raise ValueError(
                    f"contrast names the class {name!r}, but the classes that can be compared are "
                    f"{listing(self.classes)}."
                )
        later, earlier = map(self.classes.index, contrast)
        if len(self.classes) == 2:
            return Trait((self.codes == later).astype(float), contrast[::-1])
        each = np.eye(len(self.classes))
        others = np.delete(each, [later, earlier], axis=1)
        return Trait(self.values, self.classes, each[:, [later]], others, difference(*contrast))

    def normal_scores(self) -> Trait:
        """A measurement as Blom's scores: the normal quantiles at (rank - 3/8) / (n + 1/4)."""
        if self.classes or self.coding is not None:
            found = f"holds {len(self.classes)} classes" if self.classes else "has several parts"
            raise ValueError(
                f"{option('rank_normalize')} transforms a measured trait, but {y_name()} {found}. "
                "Leave it out."
            )
        ranks = pd.Series(self.values).rank().to_numpy()
        return replace(self, values=special.ndtri((ranks - 3 / 8) / (ranks.size + 1 / 4)))


def class_name(level: object) -> str:
    """A class as text, in which 1.0 is 1."""
    return f"{level:g}" if isinstance(level, float | np.floating) else str(level)


def difference(later: str, earlier: str) -> str:
    """The effect of two classes, in words."""
    return f"the column's mean in class {later} minus that in class {earlier}"


def refuse_survival(y: Any) -> None:
    """Refuse records, or two columns, of which one flags an event and the other is a time."""
    is_records = bool(getattr(getattr(y, "dtype", None), "names", None))
    if not is_records and getattr(y, "shape", ())[1:] != (2,):
        return
    columns = [pd.to_numeric(one, errors="coerce").dropna() for _, one in pd.DataFrame(y).items()]
    flags, times = (
        [one for one in columns if (one.nunique() <= 2) == few] for few in (True, False)
    )
    if len(flags) == len(times) == 1 and len(flags[0]) and times[0].min() >= 0:
        raise ValueError(
            "y looks like survival times with their events. Censored times are no measurement, and "
            "a scan has no model for them. Test each column by a Cox model, as with lifelines or "
            "statsmodels' PHReg, and pass the p-values to skmtest.adjust, with X as the panel. If "
            "these are two traits, use scan_traits."
        )


def refuse_missing(y: Any) -> None:
    """Refuse NaN, which `keep_types` puts for every kind of missing value."""
    if isinstance(y, np.ndarray) and y.ndim and (missing := np.argwhere(pd.isna(y))).size:
        raise ValueError(
            f"y has a missing label or value (NaN) in {len(missing)} sample(s), first at position "
            f"{missing[0, 0]}. Drop those samples."
        )


def _measurement(y: Items) -> Floats:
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
            f"A test needs at least 3 samples and a y that varies; got {len(y)} "
            f"sample(s) with {np.unique(response).size} distinct value(s)."
        )
    warn_of_missing_number(response, y_name())
    return response


def _classes(y: Items, remedy: str) -> tuple[Places, Items]:
    """Number the classes, and refuse what is evidently a measurement, naming the `remedy`."""
    codes, classes = category_codes(y, y_name())
    if len(classes) < 2:
        raise ValueError(f"A test needs 2 classes, but the {len(y)} sample(s) are of 1 class.")
    numeric = classes.dtype.kind in "iuf"
    fractional = numeric and bool((classes % 1).any())
    many = len(classes) > MANY_CLASSES
    message = (
        f"{y_name(title=True)} takes {len(classes)} values in {len(y)} samples, and each is read "
        f"as a class. {remedy}"
    )
    if len(classes) == len(y) or (fractional and (many or 2 * len(classes) > len(y))):
        raise ValueError(message)
    if numeric and many and len(classes) ** 2 > len(y):
        warn(message, SkmtestWarning)
    if numeric:
        warn_of_missing_number(y.astype(float), y_name())
    elif len(classes) ** 2 > len(y):
        warn_of_numbers_as_text(classes, y_name())
    warn_of_slips(codes, classes, y_name(title=True), any_lone=True)
    return codes, classes
