"""What many columns say of one column's variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._types import Floats, Places

# Half the degrees of freedom at which the trigamma function is tabulated, to be inverted.
_HALVES = np.geomspace(1e-2, 1e5, 2000)
# Of the independent columns that all are worth, this many lend no degrees of freedom: one is the
# column itself, and few samples overrate their number. Without the other two, the error rate on
# spectra was 0.07.
_SPARE_COLUMNS = 3


@dataclass(frozen=True)
class Prior:
    """Each column's errors are as if it had `freedom` more residuals of this `variance`."""

    freedom: float
    variance: float

    @property
    def squares(self) -> float:
        """Their sum of squares."""
        return self.freedom * self.variance

    @classmethod
    def fit(cls, squares: Floats, freedom: Places, likeness: float) -> Prior:
        """A scaled inverse chi-square law for the variances, by the moments of Smyth (2004).

        log(squares / 2) - digamma(freedom / 2) has the mean log(variance) + log(d) - digamma(d),
        and the variance trigamma(freedom / 2) + trigamma(d), for d half the prior's freedom.

        Smyth takes the columns to be independent. If their mean r^2 is `likeness`, that share of
        the first trigamma is common to all. It is missing from the spread that is seen, and is an
        error of the mean as well. Nor do all columns hold more than freedom / `likeness`.
        """
        if squares.size < 2:
            return cls(0.0, 0.0)
        sizes, which = np.unique(freedom, return_inverse=True)
        logs = np.log(squares / 2) - special.digamma(sizes / 2)[which]
        by_chance = special.polygamma(1, sizes / 2)[which].mean()
        spread = max(logs.var(ddof=1) - (1 - likeness) * by_chance, 0) + likeness * by_chance
        half = float(np.interp(-spread, -special.polygamma(1, _HALVES), _HALVES))
        variance = np.exp(logs.mean() + special.digamma(half) - np.log(half))
        return cls(
            min(2 * half, float(freedom.mean()) * max(1 / likeness - _SPARE_COLUMNS, 0)),
            float(variance),
        )
