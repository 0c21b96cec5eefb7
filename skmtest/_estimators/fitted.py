"""A fitted model at work: the law for each family, checked against that family."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skmtest._core.runtime import warn
from skmtest._core.screening import looks_truncated, truncation_caution
from skmtest._dependence.agreement import Agreement, agreement_with_links, agreement_with_steps
from skmtest._dependence.base import dependence_of
from skmtest._dependence.moving_average.model import MATailModel, signature_of
from skmtest._laws.table import Dependence
from skmtest._types import Flags, Floats, Places
from skmtest.exceptions import ModelCheckWarning

# Laws take up to a megabyte and few patterns of NaN recur; agreements are tiny, one for each row.
_KEPT_LAWS, _KEPT_AGREEMENTS = 4, 100_000
_OTHER_POPULATION = "Check that the panel is from the study's population, and matches test by test."


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted model, with the settings that it and the estimator agreed on.

    Where a family contradicts it, a model that skmtest fitted gives way. One that `is_users`, by
    being frozen or given, is kept. `counts_errors` is true for k-FWER and FDP exceedance.
    """

    model: Any
    null: Any
    alternative: str
    groups: Any
    is_users: bool
    counts_errors: bool
    _laws: dict[bytes, Dependence] = field(default_factory=dict, repr=False)
    _agreements: dict[bytes, Agreement] = field(default_factory=dict, repr=False)

    def dependence(self, pvalues: Floats, starts: Places) -> Dependence:
        """The laws by which to judge one family; for several rows, those that they start from."""
        rows = np.atleast_2d(pvalues)
        law = self._law(np.any(~np.isnan(rows), axis=0), starts)
        if len(rows) > 1:
            return law
        agreement = self._agreement(rows[0], starts)
        return law if self.is_users or agreement == Agreement() else agreement.applied_to(law)

    def caveats(self, pvalues: Floats, starts: Places) -> list[str]:
        """Plain sentences on where these p-values contradict the model, for a summary."""
        rows = np.atleast_2d(pvalues)
        sentences = [self._sentence(self._agreement(row, starts)) for row in rows]
        found = [(row, sentence) for row, sentence in enumerate(sentences) if sentence]
        if len(rows) == 1 or not found:
            return [sentence for _, sentence in found]
        row, sentence = found[0]
        return [f"{len(found)} of {len(rows)} rows differ from the model, as row {row}. {sentence}"]

    def _law(self, present: Flags, starts: Places) -> Dependence:
        key = _digest(np.packbits(present), starts)
        if (law := self._laws.get(key)) is None:
            law = _keep(self._laws, key, dependence_of(self.model, present, starts), _KEPT_LAWS)
        return law

    def _agreement(self, pvalues: Floats, starts: Places) -> Agreement:
        """Check a family, and warn, the first time that it is seen."""
        key = _digest(pvalues, starts)
        if (agreement := self._agreements.get(key)) is None:
            agreement = self._check(pvalues, starts)
            if sentence := self._sentence(agreement):
                warn(sentence, ModelCheckWarning)
            _keep(self._agreements, key, agreement, _KEPT_AGREEMENTS)
        return agreement

    def _check(self, pvalues: Floats, starts: Places) -> Agreement:
        if isinstance(self.model, MATailModel):
            signature = signature_of(self.model)
            return agreement_with_steps(pvalues, starts, signature) if signature else Agreement()
        links = self._law(~np.isnan(pvalues), starts).links
        if links is None:
            return Agreement()
        if not self.is_users and looks_truncated(pvalues):
            caution = truncation_caution(pvalues)
            warn(caution.text, caution.category)
            return Agreement(support=0)
        return agreement_with_links(pvalues, links, self.model.alternative == "two-sided")

    def _sentence(self, agreement: Agreement) -> str:
        has_panel = not isinstance(self.model, MATailModel)
        cause = agreement.cause
        if self.is_users and self.counts_errors and agreement.sizes_unknown:
            cause = "are more alike between neighbours than the model expects"
        if not cause:
            return ""
        outcome = "only that much gain is taken" if agreement.support else "no gain is taken"
        remedy = _OTHER_POPULATION if has_panel else "Fit this family on its own to get its gain."
        if self.is_users:
            outcome = "the error rate may be above alpha: the model is used as it was given"
            remedy = _OTHER_POPULATION if has_panel else "Pass model=None to fit these tests."
        return f"The p-values {cause}, so {outcome}. {remedy}"


def _digest(*arrays: Any) -> bytes:
    digest = hashlib.sha1(usedforsecurity=False)
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def _keep(cache: dict[bytes, Any], key: bytes, value: Any, most: int) -> Any:
    if len(cache) >= most:
        cache.clear()
    cache[key] = value
    return value
