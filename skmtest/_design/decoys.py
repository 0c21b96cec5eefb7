"""A check of the F test's tail on these very columns, by contrasts that can have no effect.

A decoy is the tested contrast with its samples shuffled, or with their signs flipped, and then made
orthogonal to the whole model. It is tested on the residuals, where true effects cannot reach it.
With normal errors of equal variance its statistic follows the F law exactly. So if small p-values
come too often, over many decoys and columns, the real test's do too:

- shuffles show what skew and outliers do to a small class;
- flips leave each sample in its class, or each subject's samples together. They show columns with
  class spreads of their own, and subjects that respond unevenly.

The remedy is the number of degrees of freedom at which the decoys' rate would be right.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._design.covariates import EXPLAINED
from skmtest._design.linear_model import LinearModel
from skmtest._design.moderation import Prior
from skmtest._types import Floats, Places

# There are this many decoys, and fewer where their products with the probes would take more than
# the second number of multiplications, which is a twentieth of a second.
_DECOYS, _MOST_PRODUCTS = 256, 2**30
# Their rate is taken at the level in view or, if more is needed, where this many should pass.
_EXPECTED = 40
# Above this level there is no tail to speak of.
_LARGEST_LEVEL = 0.05
# An excess counts as far as it lies this many standard errors above chance.
_STANDARD_ERRORS = 2.0
# The shares of the degrees of freedom among which the remedy is looked for.
_SHARES = np.geomspace(1e-4, 1, 400)


@dataclass(frozen=True)
class Excess:
    """How many times too often the decoys pass, and what mends that.

    Attributes
    ----------
    seen, evident
        The factor, and what is left of it beyond chance.
    doubt
        What must be added to 1 over the degrees of freedom.
    """

    seen: float = 1.0
    evident: float = 0.0
    doubt: float = 0.0


class Decoys:
    """Decoys for a `model`, on some columns' `residuals`. A `prior` moderates their tests."""

    def __init__(self, model: LinearModel, residuals: Floats, prior: Prior | None) -> None:
        self._model, self._rng = model, np.random.default_rng(0)
        affordable = _MOST_PRODUCTS // max(residuals.size * model.contrasts.shape[1], 1)
        self._n_decoys = int(np.clip(affordable, 1, _DECOYS))
        if (missing := np.isnan(residuals)).any():
            # A hole gets a normal error, so that it speaks for no class.
            residuals = np.nan_to_num(residuals)
            freedom = np.maximum(model.freedom - missing.sum(axis=0), 1)
            spreads = np.sqrt(np.square(residuals).sum(axis=0) / freedom)
            residuals += self._left(missing * spreads * self._rng.standard_normal(missing.shape))
        squares = np.square(residuals).sum(axis=0)
        prior, varies = prior or Prior(0.0, 0.0), squares > 0
        self._freedom = model.freedom - model.contrasts.shape[1] + prior.freedom
        scales = 1 / np.sqrt(squares[varies] + prior.squares)
        self._residuals = (residuals[:, varies] * scales).astype(np.float32)

    def shuffled(self, level: float, margin: float = 0.0) -> Excess:
        """The excess under shuffles, for a test whose variance was raised by exp(`margin`)."""
        contrasts = self._model.contrasts.T
        decoys = np.broadcast_to(contrasts, (self._n_decoys, *contrasts.shape))
        return self._excess(self._shuffle(decoys), None, level, margin)

    def flipped(self, level: float, codes: Places | None = None) -> Excess:
        """The excess if half of each class in `codes`, or else of the subjects, is flipped.

        Outliers alone make such decoys pass too often. They do about the same to the decoys'
        shuffles, which therefore are the yardstick.
        """
        owners = self._model.adjustment.subjects
        if owners is None:
            owners = np.arange(len(self._residuals))
        groups = np.zeros(owners[-1] + 1) if codes is None else codes
        # Signs alternate along a random order of each group. Uneven halves would lean on few rows.
        ranks = (groups + self._rng.random((self._n_decoys, 1, groups.size))).argsort().argsort()
        signs = 1 - 2 * (ranks % 2)
        decoys = self._orthonormal(self._model.contrasts.T * signs[:, :, owners])
        return self._excess(decoys, self._shuffle(decoys), level, 0.0)

    def _shuffle(self, decoys: Floats) -> Floats:
        """Shuffle within subjects or, since two samples could only swap, over all the rows."""
        keys, subjects = self._rng.random(decoys[:, :1].shape), self._model.adjustment.subjects
        if subjects is not None and np.bincount(subjects).max() > 2:
            keys += subjects
        return self._orthonormal(np.take_along_axis(decoys, keys.argsort(), axis=2))

    def _left(self, block: Floats) -> Floats:
        contrasts = self._model.contrasts
        return self._model.adjustment.project(block - contrasts @ (contrasts.T @ block))

    def _orthonormal(self, decoys: Floats) -> Floats:
        """Decoys by contrasts by rows, without any that the model explains or that repeats."""
        left = self._left(decoys.reshape(-1, decoys.shape[2]).T).T.reshape(decoys.shape)
        values, vectors = np.linalg.eigh(left @ left.mT)
        whole = values[:, 0] > EXPLAINED
        decoys = (vectors[whole] / np.sqrt(values[whole, None])).mT @ left[whole]
        # Few samples have few decoys, and a repeat is no new evidence. Repeats have one share of a
        # random vector, whatever their signs.
        shares = np.square(decoys @ self._rng.standard_normal(decoys.shape[2])).sum(axis=1)
        return decoys[np.unique(shares.round(10), return_index=True)[1]]

    def _passes(self, decoys: Floats, cutoff: float) -> Floats:
        """For each decoy, the columns whose explained squares are `cutoff` times their variance."""
        along = np.square(decoys.reshape(-1, decoys.shape[2]).astype(np.float32) @ self._residuals)
        shares = along.reshape(*decoys.shape[:2], -1).sum(axis=1) if decoys.shape[1] > 1 else along
        return (shares > np.float32(cutoff / (cutoff + self._freedom))).sum(axis=1, dtype=float)

    def _excess(
        self, decoys: Floats, yardstick: Floats | None, level: float, margin: float
    ) -> Excess:
        n_columns, size = self._residuals.shape[1], decoys.shape[1]
        if self._model.freedom - size < 2 or not n_columns or not len(decoys):
            return Excess()
        level = min(max(level, _EXPECTED / (len(decoys) * n_columns)), _LARGEST_LEVEL)
        cutoff = self._freedom * (1 / special.betaincinv(self._freedom / 2, size / 2, level) - 1)
        counts, expected = self._passes(decoys, cutoff * np.exp(margin)), level * n_columns
        if yardstick is not None and len(yardstick):
            expected = max(expected, self._passes(yardstick, cutoff).mean())
        # Correlated columns pass together, so the error comes from the counts of whole decoys.
        error = np.sqrt(max(counts.var(), counts.mean()) / counts.size)
        seen, freedoms = counts.mean() / expected, self._freedom * _SHARES
        sizes, rate = np.full(freedoms.size, float(size)), seen * level
        if self._model.adjustment.subjects is not None:
            # Both degrees of freedom shrink, as by Greenhouse and Geisser's epsilon. Shuffles are
            # not tried within subjects, so this remedy has to meet the yardstick's excess too.
            sizes, rate = np.maximum(size * _SHARES, 1), counts.mean() / n_columns
        right = max(np.interp(-rate, -special.fdtrc(sizes, freedoms, cutoff / size), freedoms), 1)
        evident = seen - _STANDARD_ERRORS * error / expected
        return Excess(seen, evident, (1 / right - 1 / self._freedom) * (seen > 1))
