"""P-values that hold for a trait of any shape."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmtest._design.adjustment import Adjustment
from skmtest._design.saddlepoint import Atoms, permutation_pvalues
from skmtest._design.shapes import Shapes
from skmtest._types import Flags, Floats, Places

# With these many atoms, tails down to 1e-4 are within about 20% of those from brute force.
_COLUMN_ATOMS = 6
_TRAIT_ATOMS = 24
# A residual beyond this many standard deviations is mostly its own sample's error.
_OUTLYING = 2.0
# A sample that the covariates nearly single out says little of its error: the most that a
# residual is scaled up by is 1 over this.
_LEAST_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Errors:
    """What a permutation test would shuffle, for traits in columns: the samples' own errors.

    Adjusting spreads each outlier over the other samples, so residuals look more normal than the
    errors are. Shuffling them would make a rare allele on an outlier seem all but impossible. So
    outlying residuals get their full size back, and the others fill up the variance.

    Attributes
    ----------
    excess
        The errors' standard deviation over that which the F test assumes: 1, or more where the
        outliers alone hold more than that.
    """

    values: Floats
    excess: Floats
    shapes: Shapes
    atoms: Atoms

    @classmethod
    def behind(cls, residuals: Floats, adjustment: Adjustment) -> Errors:
        """Estimate the errors from adjusted traits of unit length."""
        n_samples = len(residuals)
        values, wanted = residuals, (n_samples - 1) / adjustment.freedom
        if not adjustment.only_centres:
            outlying = np.abs(residuals) > _OUTLYING / np.sqrt(n_samples)
            shares = adjustment.own_shares.clip(_LEAST_SHARE, 1)[:, None]
            outliers, others = outlying * residuals / shares, ~outlying * residuals
            room = wanted * np.maximum(1 - (outliers * residuals).sum(axis=0), 0)
            held = np.maximum(np.square(others).sum(axis=0), np.finfo(float).tiny)
            values = outliers + others * np.sqrt(room / held)
            values -= values.mean(axis=0)
        excess = np.sqrt(np.maximum(np.square(values).sum(axis=0) / wanted, 1))
        return cls(values, excess, Shapes.of(values), Atoms.of(values.T, _TRAIT_ATOMS))

    def pvalues(
        self,
        traits: Places,
        columns: NDArray[Any],
        statistics: Floats,
        missing: Flags | None = None,
    ) -> Floats:
        """Permutation p-values of adjusted columns, each against one of the traits."""
        rows, atoms = np.ascontiguousarray(columns.T), self.atoms[traits]
        if missing is not None and missing.any():
            rows = np.where(missing.T, np.nan, rows)
            atoms = Atoms.of(np.where(missing.T, np.nan, self.values.T[traits]), _TRAIT_ATOMS)
        return permutation_pvalues(
            Atoms.of(rows, _COLUMN_ATOMS), atoms, statistics / self.excess[traits]
        )
