"""From an estimator's `model` argument to a fitted model and a known null."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skmtest._input.null import is_named, resolve_null
from skmtest._input.options import ALTERNATIVES, check_choice
from skmtest._laws.table import Dependence, Floats
from skmtest._models.base import ClusterModel, dependence_of
from skmtest._models.ma_tail import MATailModel


class NoGain:
    """The model behind ``model="independent"``: it leaves the order of the tests unused."""

    def _dependence(self, present: NDArray[np.bool_], starts: NDArray[np.intp]) -> Dependence:
        return Dependence.unknown(gap=0)

    def _explain(self) -> str:
        return "No gain is taken from the order of the tests."

    def _describe(self) -> list[str]:
        return ["Model: none, so no gain is taken from the order of the tests"]


@dataclass(frozen=True)
class Fitted:
    """A fitted model, with the settings that it and the estimator agreed on."""

    model: Any
    null: Any
    alternative: str
    groups: Any

    def dependence(self, pvalues: Floats, starts: NDArray[np.intp]) -> Dependence:
        """The laws by which to judge these p-values: one family, or one in each row."""
        present = ~np.isnan(np.atleast_2d(pvalues)).all(axis=0)
        return dependence_of(self.model, present, starts)

    def caveats(self, pvalues: Floats, starts: NDArray[np.intp]) -> list[str]:
        """Plain sentences on where these p-values contradict the model, for a summary."""
        return []


def fit_model(estimator: Any, rows: Floats, groups: Any) -> Fitted:
    """Fit or adopt `estimator.model`. An option left at its default defers to the model's."""
    given = estimator.model
    frozen = isinstance(given, FrozenEstimator)
    model = given.estimator if frozen else given
    if given is None:
        model = MATailModel(random_state=estimator.random_state)
    elif is_named(given, "independent"):
        model = NoGain()
    elif not isinstance(model, ClusterModel) or isinstance(model, type):
        raise ValueError(
            "model must be None, 'independent', a MATailModel or a fitted LocalCorrelationModel; "
            f"got {given!r}."
        )

    has_own_groups = groups is not None
    if groups is None and np.shape(getattr(model, "groups", ())) == rows.shape[1:]:
        groups = model.groups
    alternative = estimator.alternative
    check_choice("alternative", alternative, ("auto", *ALTERNATIVES))
    if alternative in ("auto", "two-sided"):
        alternative = getattr(model, "alternative", "two-sided")
    null = getattr(model, "null", "auto") if is_named(estimator.null, "auto") else estimator.null
    null = resolve_null(null, rows)
    options = {"null": null, "alternative": alternative}

    if isinstance(model, MATailModel) and not frozen and model._given is None:
        model = clone(model).set_params(**options)
        if has_own_groups:
            model.groups = groups
        return Fitted(model.fit(rows), model.null_, alternative, groups)

    if not isinstance(model, NoGain):
        _check_fitted(model)
        if not is_named(null, "pvalue", "neglog10") and model.alternative != alternative:
            model = _turned(model, alternative)
    if is_named(null, "fitted"):
        null = getattr(model, "null_", None)
        if not hasattr(null, "sf"):
            null = MATailModel(groups=groups, random_state=estimator.random_state, **options)
            null = null.fit(rows).null_
    return Fitted(model, null, alternative, groups)


def _check_fitted(model: Any) -> None:
    if not any(name.endswith("_") for name in vars(model)):
        raise ValueError(
            f"The {type(model).__name__} given as model is not fitted, and cannot be fitted on "
            "these tests. Fit it first and pass FrozenEstimator(model), from sklearn.frozen."
        )


def _turned(model: Any, alternative: str) -> Any:
    """The same model for tests in another direction, where that can be derived."""
    if isinstance(model, MATailModel) and model._given is not None:
        return MATailModel.from_params(*model._given, alternative=alternative)
    raise ValueError(
        f"The model describes tests with alternative={model.alternative!r}, but the statistics "
        f"are tested with alternative={alternative!r}. Give both the same alternative."
    )
