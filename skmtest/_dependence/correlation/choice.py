"""From the `window` option to the laws of a matrix, and those as a model of one family."""

from __future__ import annotations

from dataclasses import dataclass

from skmtest._dependence.correlation.draws import Sampler
from skmtest._dependence.correlation.laws import MatrixLaws, fit_laws
from skmtest._dependence.correlation.plan import make_plan
from skmtest._dependence.correlation.whole import WholeLaws, fit_whole_laws, is_cheap
from skmtest._laws.table import Dependence
from skmtest._types import Flags, Places

Laws = MatrixLaws | WholeLaws

# What a doubling of the window must gain. The window is also the gap that separates reported
# clusters, so a long one has a price, unless only the first false rejection matters.
_PRICE = 0.03
_FAMILYWISE_PRICE = 0.005


def choose_laws(
    sampler: Sampler,
    starts: Places,
    window: int | str,
    *,
    counts_clusters: bool,
    counts_errors: bool,
    patient: bool = False,
) -> Laws:
    """Draw the laws that a procedure needs.

    `counts_clusters` is for a false discovery rate. `counts_errors` is for a rate that hangs on
    the whole law of the number of false rejections. `patient` is for a model that is fitted once,
    unlike a selector under cross-validation.
    """
    first_error_only = not (counts_clusters or counts_errors)
    # Between groups the window keeps Šidák's gain, which the whole matrix would give up.
    is_whole = window == "auto" and first_error_only and starts.size == 1 and is_cheap(sampler)
    if is_whole or window == "all":
        gap = make_plan(sampler, starts, None, _PRICE).window if sampler.can_draw else 0
        return fit_whole_laws(sampler, starts, gap)
    return fit_laws(
        sampler,
        starts,
        window=None if isinstance(window, str) else window,
        price=_PRICE if counts_clusters else _FAMILYWISE_PRICE,
        for_counts=counts_errors,
        patient=patient,
    )


@dataclass(frozen=True)
class FamilyModel:
    """A model that holds the laws of one family, found from the matrix behind its tests."""

    dependence_: Dependence
    details: list[str]
    explanation: str

    def _dependence(self, present: Flags, starts: Places) -> Dependence:
        return self.dependence_

    def _describe(self) -> list[str]:
        return self.details

    def _explain(self) -> str:
        return self.explanation
