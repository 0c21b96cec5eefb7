"""The column with the least p-value in each trait's region."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skmtest._core.matrix import column_blocks
from skmtest._design.residuals import Residuals
from skmtest._design.shapes import Shapes
from skmtest._types import Flags, Floats, Places, Singles

# Permutation p-values are first computed for this many columns, the best by a rough formula.
_FIRST_CANDIDATES = 3
# Then for all whose rough p-value is within this factor of the best so far. A column that the
# formula misjudges by more is missed, which can only raise the region's p-value.
_ROUGH_ERROR = 1.5
# Correlations that agree to this many digits belong to copies of one column.
_DIGITS = 6


@dataclass(frozen=True, eq=False)
class PeakFinder:
    """Adjusted unit `columns`, of which the `usable` are tests, and the error rate in view."""

    columns: Singles
    usable: Flags
    alpha: float

    @cached_property
    def _shapes(self) -> Shapes:
        parts = column_blocks(len(self.columns), 0, self.usable.size)
        return Shapes.joined([Shapes.of(self.columns[:, part]) for part in parts])

    def find(self, residuals: Residuals, regions: Places) -> tuple[Places, Floats, Flags]:
        """Each trait's peak, its packed p-value, and whether that is a permutation test's.

        Every region must hold a test.
        """
        n_traits, freedom = len(regions), residuals.adjustment.freedom
        peaks, queues = np.empty(n_traits, dtype=np.intp), {}
        for trait, (start, stop) in enumerate(regions):
            places = start + np.flatnonzero(self.usable[start:stop])
            response = residuals.tested[:, trait].astype(np.float32)
            correlations = (response @ self.columns[:, start:stop])[places - start]
            peaks[trait] = places[np.abs(correlations).round(_DIGITS).argmax()]
            if not residuals.in_doubt[trait]:
                continue
            shapes = self._shapes[places]
            if residuals.needs_permutation(trait, shapes, self.alpha / places.size):
                statistics = correlations * np.sqrt(freedom)
                queues[trait] = places, residuals.rough_pvalues(trait, statistics, shapes)

        rest = 1 - self._correlations(residuals.tested, np.arange(n_traits), peaks) ** 2
        pvalues = special.betainc((freedom - 1) / 2, 0.5, rest.clip(0))
        if queues:
            pvalues[list(queues)] = np.inf
            first = {trait: _best_few(*queue) for trait, queue in queues.items()}
            self._improve(first, residuals, peaks, pvalues)
            second = {
                trait: np.setdiff1d(places[rough < _ROUGH_ERROR * pvalues[trait]], first[trait])
                for trait, (places, rough) in queues.items()
            }
            self._improve(second, residuals, peaks, pvalues)
        return peaks, pvalues, np.isin(np.arange(n_traits), list(queues))

    def _correlations(self, residuals: Floats, traits: Places, places: Places) -> Floats:
        return np.einsum("ij,ij->j", residuals[:, traits], self.columns[:, places]).clip(-1, 1)

    def _improve(
        self,
        candidates: dict[int, Places],
        residuals: Residuals,
        peaks: Places,
        pvalues: Floats,
    ) -> None:
        """Put each trait's best candidate in `peaks` and `pvalues`, if it beats what is there."""
        traits = np.repeat(list(candidates), [places.size for places in candidates.values()])
        places = np.concatenate(list(candidates.values()))
        for part in column_blocks(len(self.columns), 0, places.size):
            correlations = self._correlations(residuals.tested, traits[part], places[part])
            keys = np.column_stack([traits[part], np.abs(correlations).round(_DIGITS)])
            kept = np.unique(keys, axis=0, return_index=True)[1]
            trait, place = traits[part][kept], places[part][kept]
            statistics = correlations[kept] * np.sqrt(residuals.adjustment.freedom)
            exact = residuals.permutation_pvalues(trait, self.columns[:, place], statistics)
            order = np.lexsort((exact, trait))
            best = order[np.unique(trait[order], return_index=True)[1]]
            best = best[exact[best] < pvalues[trait[best]]]
            peaks[trait[best]], pvalues[trait[best]] = place[best], exact[best]


def _best_few(places: Places, rough: Floats) -> Places:
    count = min(_FIRST_CANDIDATES, places.size)
    return np.sort(places[np.argpartition(rough, count - 1)[:count]])
