"""What a model of the dependence must offer, and its law checked against one family."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from skmtest._core.layout import Layout
from skmtest._core.runtime import warn
from skmtest._laws.table import Law, LawTable
from skmtest._types import Flags, Floats, Places
from skmtest.exceptions import ModelCheckWarning

_Kept = TypeVar("_Kept")

# Laws take up to a megabyte and few patterns of NaN recur; agreements are tiny, one for each row.
_KEPT_LAWS, _KEPT_AGREEMENTS = 4, 100_000


@dataclass(frozen=True)
class Agreement:
    """How far a family follows a law.

    Attributes
    ----------
    support
        The share of the law's clustering that the family shows; 1 unless it clearly shows less.
    cause
        Where the support is below 1, what was seen, as a clause about the p-values.
    sizes_unknown
        Whether the family's clusters may be larger than the law's.
    spread
        As in `Law`.
    """

    support: float = 1.0
    cause: str = ""
    sizes_unknown: bool = False
    spread: float = 1.0

    def applied_to(self, law: Law) -> Law:
        """The law after it has given way."""
        table, fits = law.table, self.support == 1
        if not fits:
            parts = [table, LawTable.independent()]
            table = LawTable.mixture(parts, [self.support, 1 - self.support])
        return replace(
            law,
            table=table if self.support else LawTable.independent(),
            count_tables=law.count_tables if fits and not self.sizes_unknown else (),
            local=law.local and fits,
            spread=max(law.spread, self.spread),
        )


@runtime_checkable
class ClusterModel(Protocol):
    """A model that yields laws of cluster size.

    One that `is_given` was frozen or built from parameters by the user, and is used as it is.
    """

    @property
    def _fits_tests(self) -> bool:
        """Whether a correction is to fit a clone of it on the tests."""

    def _law(self, present: Flags, starts: Places) -> Law:
        """The law of the tests `present`, for a family whose groups begin at `starts`."""

    def _agreement(self, pvalues: Floats, starts: Places, is_given: bool) -> Agreement:
        """How far this family follows the law."""

    def _remedy(self, is_given: bool) -> str:
        """What to do where it does not."""

    def _for_side(self, alternative: str, has_sides: bool) -> ClusterModel:
        """The fitted model for tests on this side. P-values, unlike statistics, have no sides."""


class NoGain:
    """The model behind ``model="independent"``: it leaves the order of the tests unused."""

    _fits_tests: ClassVar = False

    def __init__(
        self,
        explanation: str = "No gain is taken, because the tests are treated as having no order; "
        "where they have one, such as position on a chromosome, give them in it and use the "
        "default model.",
    ) -> None:
        self._explanation = explanation

    def _law(self, present: Flags, starts: Places) -> Law:
        details = ("Model: none, so no gain is taken from the order of the tests",)
        return replace(Law.unknown(gap=0), explanation=(self._explanation,), details=details)

    def _agreement(self, pvalues: Floats, starts: Places, is_given: bool) -> Agreement:
        return Agreement()

    def _remedy(self, is_given: bool) -> str:
        return ""

    def _for_side(self, alternative: str, has_sides: bool) -> Self:
        return self


def refuse_other_side(own: str, asked: str) -> None:
    """Refuse a model of tests on another side."""
    if own != asked:
        raise ValueError(
            f"The model describes tests with alternative={own!r}, but these are tested with "
            f"alternative={asked!r}. Give both the same alternative."
        )


@dataclass(frozen=True, eq=False)
class CheckedModel:
    """A fitted model at work on families that it may not have seen.

    Where a family contradicts it, a model that skmtest fitted gives way, and one that `is_given`
    is kept with a warning. `counts_errors` is true for k-FWER and FDP exceedance.
    """

    model: ClusterModel
    is_given: bool
    counts_errors: bool
    _laws: dict[bytes, Law] = field(default_factory=dict, repr=False)
    _agreements: dict[bytes, Agreement] = field(default_factory=dict, repr=False)

    def laws(self, pvalues: Floats, layout: Layout) -> Callable[[Flags], Law]:
        """The law of any subset of a family's tests. For several rows, that which they start from.

        The model sees only the placed tests. The others keep their columns, as they do in a panel.
        """
        rows, starts, unplaced = (
            np.atleast_2d(layout.of_placed(pvalues)),
            layout.starts,
            layout.unplaced,
        )
        agreements = [self._agreement(row, starts) for row in rows]
        caveats = [(row, text) for row, one in enumerate(agreements) if (text := self._caveat(one))]

        def law_of(present: Flags) -> Law:
            placed = present if unplaced is None else present & ~unplaced
            key = _digest(np.packbits(placed), starts)
            if (law := self._laws.get(key)) is None:
                law = _keep(self._laws, key, self.model._law(placed, starts), _KEPT_LAWS)
            if len(rows) == 1 and not self.is_given and agreements[0] != Agreement():
                law = agreements[0].applied_to(law)
            if caveats and len(rows) == 1:  # the model's account of its gain does not hold
                law = replace(law, explanation=(caveats[0][1],))
            elif caveats:
                row, text = caveats[0]
                where = f"{len(caveats)} of {len(rows)} rows differ from the model, as row {row}."
                law = replace(law, explanation=(*law.explanation, f"{where} {text}"))
            if unplaced is None:
                return law
            return _with_unplaced(
                law, np.count_nonzero(placed), np.count_nonzero(present & unplaced)
            )

        return law_of

    def _agreement(self, pvalues: Floats, starts: Places) -> Agreement:
        """Check a family, and warn, the first time that it is seen."""
        key = _digest(pvalues, starts)
        if (agreement := self._agreements.get(key)) is None:
            agreement = self.model._agreement(pvalues, starts, self.is_given)
            if caveat := self._caveat(agreement):
                warn(caveat, ModelCheckWarning)
            _keep(self._agreements, key, agreement, _KEPT_AGREEMENTS)
        return agreement

    def _caveat(self, agreement: Agreement) -> str:
        """A sentence on how the family contradicts the model, or nothing."""
        cause = agreement.cause
        if self.is_given and self.counts_errors and agreement.sizes_unknown:
            cause = "are more alike between neighbours than the model expects"
        if not cause:
            return ""
        outcome = "only that much gain is taken" if agreement.support else "no gain is taken"
        if self.is_given:
            outcome = "the error rate may be above alpha: the model is used as it was given"
        return f"The p-values {cause}, so {outcome}. {self.model._remedy(self.is_given)}"


def _with_unplaced(law: Law, n_placed: int | np.intp, n_unplaced: int | np.intp) -> Law:
    """Add tests for which nothing is claimed to the law of the placed ones.

    Each unplaced test that exceeds a level is expected to add a cluster. It may as well lie next
    to others, so counts of false rejections get the bound that holds under any dependence.
    """
    note = "Unplaced tests count in full, and never as clusters found"
    law = replace(law, details=(*law.details, note))
    if not n_unplaced:
        return law
    table = LawTable.independent()
    if n_placed and law.table.sizes.size > 1:
        table = LawTable.mixture([law.table, table], np.array([n_placed, n_unplaced]))
    return replace(law, table=table, count_tables=(), local=False, spread=1.0)


def _digest(*arrays: np.ndarray) -> bytes:
    digest = hashlib.sha1(usedforsecurity=False)
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def _keep(cache: dict[bytes, _Kept], key: bytes, value: _Kept, most: int) -> _Kept:
    if len(cache) >= most:
        cache.clear()
    cache[key] = value
    return value
