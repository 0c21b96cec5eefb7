"""The column with the least p-value in each trait's region."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skmtest._core.matrix import column_blocks
from skmtest._design.adjustment import Adjustment
from skmtest._design.shapes import Shapes, inflates_tail, looks_normal, rough_pvalues
from skmtest._design.tails import Errors
from skmtest._types import Flags, Floats, Places, Singles

# Permutation p-values are first computed for this many columns, the best by a rough formula.
_FIRST_CANDIDATES = 3
# Then for all whose rough p-value is within this factor of the best so far. A column that the
# formula misjudges by more is missed, which can only raise the region's p-value.
_ROUGH_ERROR = 1.5
# Correlations that agree to this many digits belong to copies of one column.
_DIGITS = 6
# Traits are taken this many at a time, which bounds the memory.
_TRAITS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class PeakFinder:
    """Adjusted unit `columns`, of which the `usable` are tests, and how to test them."""

    columns: Singles
    usable: Flags
    adjustment: Adjustment
    null: str
    alpha: float

    def find(self, residuals: Floats, regions: Places) -> tuple[Places, Floats]:
        """Each trait's peak and its p-value. Every region must hold a test."""
        parts = (slice(i, i + _TRAITS_AT_ONCE) for i in range(0, len(regions), _TRAITS_AT_ONCE))
        found = zip(*(self._find(residuals[:, part], regions[part]) for part in parts), strict=True)
        peaks, pvalues = map(np.concatenate, found)
        return peaks, pvalues

    @cached_property
    def _shapes(self) -> Shapes:
        parts = column_blocks(len(self.columns), 0, self.usable.size)
        return Shapes.joined([Shapes.of(self.columns[:, part]) for part in parts])

    def _find(self, residuals: Floats, regions: Places) -> tuple[Places, Floats]:
        n_samples, n_traits = residuals.shape
        freedom = self.adjustment.freedom
        errors = Errors.behind(residuals, self.adjustment)
        in_doubt = np.full(n_traits, self.null != "normal")
        if self.null == "auto":
            in_doubt = ~looks_normal(residuals)

        peaks, queues = np.empty(n_traits, dtype=np.intp), {}
        for trait, (start, stop) in enumerate(regions):
            places = start + np.flatnonzero(self.usable[start:stop])
            response = residuals[:, trait].astype(np.float32)
            correlations = (response @ self.columns[:, start:stop])[places - start]
            peaks[trait] = places[np.abs(correlations).round(_DIGITS).argmax()]
            if not in_doubt[trait]:
                continue
            own, shapes = errors.shapes[trait], self._shapes[places]
            level = self.alpha / places.size
            if self.null == "permutation" or inflates_tail(own, shapes, n_samples, level):
                statistics = correlations * np.sqrt(freedom) / errors.excess[trait]
                queues[trait] = places, rough_pvalues(statistics, own, shapes, n_samples)

        rest = 1 - self._correlations(residuals, np.arange(n_traits), peaks) ** 2
        pvalues = special.betainc((freedom - 1) / 2, 0.5, rest.clip(0))
        if queues:
            pvalues[list(queues)] = np.inf
            first = {trait: _best_few(*queue) for trait, queue in queues.items()}
            self._improve(first, residuals, errors, peaks, pvalues)
            second = {
                trait: np.setdiff1d(places[rough < _ROUGH_ERROR * pvalues[trait]], first[trait])
                for trait, (places, rough) in queues.items()
            }
            self._improve(second, residuals, errors, peaks, pvalues)
        return peaks, pvalues

    def _correlations(self, residuals: Floats, traits: Places, places: Places) -> Floats:
        return np.einsum("ij,ij->j", residuals[:, traits], self.columns[:, places]).clip(-1, 1)

    def _improve(
        self,
        candidates: dict[int, Places],
        residuals: Floats,
        errors: Errors,
        peaks: Places,
        pvalues: Floats,
    ) -> None:
        """Put each trait's best candidate in `peaks` and `pvalues`, if it beats what is there."""
        traits = np.repeat(list(candidates), [places.size for places in candidates.values()])
        places = np.concatenate(list(candidates.values()))
        for part in column_blocks(len(residuals), 0, places.size):
            correlations = self._correlations(residuals, traits[part], places[part])
            keys = np.column_stack([traits[part], np.abs(correlations).round(_DIGITS)])
            kept = np.unique(keys, axis=0, return_index=True)[1]
            trait, place = traits[part][kept], places[part][kept]
            statistics = correlations[kept] * np.sqrt(self.adjustment.freedom)
            exact = errors.pvalues(trait, self.columns[:, place], statistics)
            order = np.lexsort((exact, trait))
            best = order[np.unique(trait[order], return_index=True)[1]]
            best = best[exact[best] < pvalues[trait[best]]]
            peaks[trait[best]], pvalues[trait[best]] = place[best], exact[best]


def _best_few(places: Places, rough: Floats) -> Places:
    count = min(_FIRST_CANDIDATES, places.size)
    return np.sort(places[np.argpartition(rough, count - 1)[:count]])
