"""The one path from traits to valid p-values: adjust them, even out their spread, choose the tail.

A skewed trait varies more where it is higher, and so in some ancestries or families. Variants of
those samples then look associated, under the F test and under permutation alike. Dividing each
residual by its expected size makes the samples alike again. The columns, and so their cluster law,
stay as they are.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from skmtest._design.adjustment import Adjustment
from skmtest._design.covariates import EXPLAINED
from skmtest._design.saddlepoint import Atoms, permutation_pvalues
from skmtest._design.shapes import Shapes, changes_tail, inflates_tail, looks_normal, rough_pvalues
from skmtest._types import Flags, Floats, Places, Singles

# With these many atoms, tails down to 1e-4 are within about 20% of those from brute force.
_COLUMN_ATOMS = 6
_TRAIT_ATOMS = 24
# A residual beyond this many standard deviations is mostly its own sample's error.
_OUTLYING = 2.0
# A sample that the covariates nearly single out says little of its error: the most that a
# residual is scaled up by is 1 over this.
_LEAST_SHARE = 0.25

# A trait is evened where the ranks of its residuals' sizes follow the predictors at this level.
_LEVEL = 0.01
# No spread is taken to differ from the typical one by more than this factor, since a category can
# be all but constant by chance.
_MOST_RATIO = 4.0
# A size counts as at most this many times its expected value, which keeps each step bounded.
_MOST_SIZE = 4.0
# Each step of the fit takes off more than half of the error that is left.
_STEPS = 12


@dataclass(frozen=True, eq=False)
class Residuals:
    """Traits in columns, adjusted and ready to be set against the columns of a matrix.

    Attributes
    ----------
    plain, lengths
        The adjusted traits, scaled to unit length, and their lengths before that.
    tested, evened
        What is tested: `plain`, but with the spread evened out where `evened` says so.
    """

    adjustment: Adjustment
    null: str
    plain: Floats
    lengths: Floats
    tested: Floats
    evened: Flags

    @classmethod
    def of(
        cls, traits: Floats, adjustment: Adjustment, null: str, *, evens: bool = True
    ) -> Residuals:
        """Adjust traits that the covariates do not explain in full."""
        centred = traits - adjustment.centres * traits.mean(axis=0)
        scale = np.abs(centred).max(axis=0)  # so that no square overflows
        plain = adjustment.apply(centred / scale)
        lengths = np.linalg.norm(plain, axis=0)
        plain /= lengths
        tested, evened = plain, np.zeros(traits.shape[1], dtype=bool)
        if evens and null != "normal" and not adjustment.only_centres:
            tested, evened = _even_out(traits, plain, adjustment)
        return cls(adjustment, null, plain, lengths * scale, tested, evened)

    @cached_property
    def in_doubt(self) -> Flags:
        """Whether the F test's tail may be wrong for each trait, given columns of some shape."""
        if self.null == "auto":
            return ~looks_normal(self.tested)
        return np.full(self.evened.size, self.null == "permutation")

    def needs_permutation(self, trait: int, columns: Shapes, level: float) -> bool:
        """Whether a trait in doubt is to get permutation p-values, for a threshold near `level`."""
        shapes = self._errors.shapes[trait]
        return self.null == "permutation" or inflates_tail(shapes, columns, len(self.plain), level)

    def rough_pvalues(self, trait: int, statistics: Floats, columns: Shapes) -> Floats:
        """Cheap p-values that allow for skew, to choose the columns that get exact ones."""
        errors = self._errors
        statistics = statistics / errors.excess[trait]
        return rough_pvalues(statistics, errors.shapes[trait], columns, len(self.plain))

    def changes_tail(self, trait: int, statistics: Floats, columns: Shapes) -> Flags:
        """Whether each column's permutation p-value may be far from the F test's."""
        shapes, excess = self._errors.shapes[trait], self._errors.excess[trait]
        return changes_tail(statistics, shapes, columns, len(self.plain), excess)

    def permutation_pvalues(
        self,
        traits: Places,
        columns: Floats | Singles,
        statistics: Floats,
        missing: Flags | None = None,
    ) -> Floats:
        """Packed permutation p-values of adjusted columns, each against one of the traits."""
        errors = self._errors
        rows, atoms = np.ascontiguousarray(columns.T), self._atoms[traits]
        if missing is not None and missing.any():
            rows = np.where(missing.T, np.nan, rows)
            atoms = Atoms.of(np.where(missing.T, np.nan, errors.values.T[traits]), _TRAIT_ATOMS)
        statistics = statistics / errors.excess[traits]
        return permutation_pvalues(Atoms.of(rows, _COLUMN_ATOMS), atoms, statistics)

    @cached_property
    def _errors(self) -> Errors:
        return Errors.behind(self.tested, self.adjustment)

    @cached_property
    def _atoms(self) -> Atoms:
        return Atoms.of(self._errors.values.T, _TRAIT_ATOMS)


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
        return cls(values, excess, Shapes.of(values))


def _even_out(traits: Floats, residuals: Floats, adjustment: Adjustment) -> tuple[Floats, Flags]:
    """Adjusted traits of unit length in columns, evened where needed, and which ones were.

    The spread may follow the covariates and, with kinship, what relatives predict of a sample. A
    kinship takes one trait at a time.
    """
    predictors = _predictors(traits, adjustment)
    left = np.maximum(1 - adjustment.leverage[:, None], EXPLAINED)
    sizes = np.abs(residuals) / np.sqrt(left)
    uneven = _follow(sizes, predictors)
    evened = adjustment.project(residuals[:, uneven] / _spreads(sizes[:, uneven], predictors))
    result = residuals.copy()
    result[:, uneven] = evened / np.linalg.norm(evened, axis=0)
    return result, uneven


def _predictors(traits: Floats, adjustment: Adjustment) -> Floats:
    """Orthonormal columns, of which the first is constant."""
    if not adjustment.heritability:
        return adjustment.covariates
    (centred,) = (traits - traits.mean(axis=0)).T
    # The error of the prediction from all other samples is (P y)_i / P_ii, for the precision P.
    errors = adjustment.whiten(adjustment.apply(centred[:, None].copy()))[:, 0]
    predicted = centred - errors / adjustment.lone_outliers[1]
    return np.linalg.qr(np.column_stack([adjustment.covariates, _ranks(predicted)]))[0]


def _ranks(values: Floats) -> Floats:
    """Mean ranks within each column. SciPy's would cost a scan half a second of imports."""
    return pd.DataFrame(values).rank().to_numpy()


def _follow(sizes: Floats, predictors: Floats) -> Flags:
    """Breusch and Pagan's test for each column of `sizes`, on ranks."""
    n_samples, rank = predictors.shape
    if not 1 < rank < n_samples:
        return np.zeros(sizes.shape[1], dtype=bool)
    ranks = _ranks(sizes) - (n_samples + 1) / 2
    explained = np.square(predictors.T @ ranks).sum(axis=0)
    share = np.minimum(explained / np.maximum(np.square(ranks).sum(axis=0), 1), 1)
    return special.betaincc((rank - 1) / 2, (n_samples - rank) / 2, share) <= _LEVEL


def _spreads(sizes: Floats, predictors: Floats) -> Floats:
    """Expected sizes over their median, by a gamma model with a log link.

    Its Fisher scoring has equal weights, so a step is one projection for all traits.
    """
    logs = np.log(sizes.mean(axis=0)) + np.zeros(sizes.shape)
    for _ in range(_STEPS):
        misfit = np.minimum(sizes * np.exp(-logs), _MOST_SIZE) - 1
        logs += predictors @ (predictors.T @ misfit)
    return np.exp(logs - np.median(logs, axis=0)).clip(1 / _MOST_RATIO, _MOST_RATIO)
