"""From a correction's options to a fitted model. Every conflict between them is refused here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skmtest._core.layout import group_starts
from skmtest._core.names import (
    check_order,
    column_names,
    match_columns,
    match_panel_columns,
)
from skmtest._core.options import ALTERNATIVES, validate_choice
from skmtest._core.pvalues import Null, is_named, resolve_null
from skmtest._dependence.correlation.model import LocalCorrelationModel
from skmtest._dependence.model import ClusterModel, NoGain, refuse_other_side
from skmtest._dependence.moving_average.model import MATailModel
from skmtest._types import Floats


@dataclass(frozen=True, eq=False)
class ChosenModel:
    """A fitted model, with the settings that it and the correction agreed on."""

    model: ClusterModel
    is_given: bool
    null: Null
    alternative: str
    groups: Any


def fit_model(
    rows: Floats,
    X: Any = None,
    *,
    model: Any = None,
    panel: Any = None,
    null: Any = "auto",
    alternative: str = "auto",
    groups: Any = None,
    random_state: Any = 0,
) -> ChosenModel:
    """Fit or adopt a model of the families in `rows`. An option at "auto" is the model's.

    `X` is the input behind `rows`, which may name the tests.
    """
    validate_choice("alternative", alternative, ("auto", *ALTERNATIVES))
    names, n_tests = column_names(X), rows.shape[1]
    panel = None if panel is None else match_panel_columns(panel, names, n_tests)
    model, is_given = _choose(model, panel, random_state)
    # The correction's `null` says what its input is, which a model fitted elsewhere cannot know.
    null = resolve_null(getattr(model, "null", "auto") if is_named(null, "auto") else null, rows)
    if alternative == "auto":
        alternative = getattr(model, "alternative", "two-sided")

    if is_given:
        model = model._for_side(alternative, has_sides=not is_named(null, "pvalue", "neglog10"))
        if hasattr(model, "window_") and hasattr(model, "feature_names_in_"):
            check_order(names, pd.Index(model.feature_names_in_), "X")
    else:
        own_groups = match_columns(model.groups, X, "groups")
        if model.alternative != "two-sided":
            refuse_other_side(model.alternative, alternative)
        if groups is not None and own_groups is not None:
            own, asked = (group_starts(labels, n_tests) for labels in (own_groups, groups))
            if not np.array_equal(own, asked):
                raise ValueError(
                    "The model and the estimator have different groups. Give them once."
                )
        model.set_params(alternative=alternative, groups=own_groups if groups is None else groups)
        if panel is None:
            null = model.set_params(null=null).fit(rows).null_
        else:
            model.fit(panel)
    own_groups = getattr(model, "groups_", getattr(model, "groups", ()))
    if groups is None and np.shape(own_groups) == (n_tests,):
        groups = own_groups

    if is_named(null, "fitted"):
        null = getattr(model, "null_", None)
        if not hasattr(null, "sf"):
            options = {"groups": groups, "random_state": random_state}
            null = MATailModel(null="fitted", alternative=alternative, **options).fit(rows).null_
    return ChosenModel(model, is_given, null, alternative, groups)


def _choose(given: Any, panel: Any, random_state: Any) -> tuple[Any, bool]:
    """The model, and whether it is used as it is. One that is still to be fitted is a new one."""
    if panel is not None:
        if given is not None:
            raise ValueError(
                "panel and model both say where the dependence comes from. Drop one of them."
            )
        return LocalCorrelationModel(random_state=random_state), False
    if given is None:
        return MATailModel(random_state=random_state), False
    if is_named(given, "independent"):
        given = NoGain()
    if isinstance(given, NoGain):
        return given, True

    frozen = isinstance(given, FrozenEstimator)
    model = given.estimator if frozen else given
    if isinstance(model, type) or not isinstance(model, ClusterModel):
        raise ValueError(
            "model must be None, 'independent', a MATailModel or a fitted LocalCorrelationModel; "
            f"got {given!r}."
        )
    if model._fits_tests and not frozen:
        return clone(model), False
    if not any(name.endswith("_") for name in vars(model)):
        raise ValueError(
            f"The {type(model).__name__} given as model is not fitted, and cannot be fitted on "
            "these tests. Fit it first and pass FrozenEstimator(model), from sklearn.frozen."
        )
    return model, True
