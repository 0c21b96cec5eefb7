"""From an estimator's options to a fitted model. Every conflict between them is refused here."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from skmtest._core.layout import group_starts
from skmtest._core.names import check_order, column_names, is_row_numbers, match, match_columns
from skmtest._core.options import ALTERNATIVES, validate_choice
from skmtest._core.pvalues import is_named, resolve_null
from skmtest._dependence.base import ClusterModel
from skmtest._dependence.correlation.model import LocalCorrelationModel
from skmtest._dependence.moving_average.model import MATailModel, is_given, process_of, turned
from skmtest._estimators.fitted import Fitted
from skmtest._laws.table import Dependence
from skmtest._types import Flags, Floats, Places


class NoGain:
    """The model behind ``model="independent"``: it leaves the order of the tests unused."""

    def _dependence(self, present: Flags, starts: Places) -> Dependence:
        return Dependence.unknown(gap=0)

    def _explain(self) -> str:
        return (
            "No gain is taken, because the tests are treated as having no order; where they have "
            "one, such as position on a chromosome, give them in it and use the default model."
        )

    def _describe(self) -> list[str]:
        return ["Model: none, so no gain is taken from the order of the tests"]


def fit_model(estimator: Any, rows: Floats, groups: Any, X: Any) -> Fitted:
    """Fit or adopt the model that `estimator` asks for. An option at "auto" is the model's.

    `X` is the input behind `rows`, which may name the tests.
    """
    validate_choice("alternative", estimator.alternative, ("auto", *ALTERNATIVES))
    panel = _match_panel(estimator.panel, column_names(X))
    model, is_fitted = _choose(estimator, panel, rows.shape[1])
    null = resolve_null(_choose_null(estimator.null, model), rows)
    alternative = estimator.alternative
    if alternative == "auto":
        alternative = getattr(model, "alternative", "two-sided")

    if is_fitted:
        model = _for_side(model, alternative, null)
        if isinstance(model, LocalCorrelationModel) and hasattr(model, "feature_names_in_"):
            check_order(column_names(X), pd.Index(model.feature_names_in_), "X")
    else:
        model.set_params(groups=match_columns(model.groups, X, "groups"))
        _refuse_other_settings(model, alternative, groups, rows.shape[1])
        model.set_params(alternative=alternative, groups=model.groups if groups is None else groups)
        if panel is None:
            null = model.set_params(null=null).fit(rows).null_
        else:
            model.fit(panel)
    own_groups = getattr(model, "groups_", getattr(model, "groups", ()))
    if groups is None and np.shape(own_groups) == rows.shape[1:]:
        groups = own_groups

    if is_named(null, "fitted"):
        null = getattr(model, "null_", None)
        if not hasattr(null, "sf"):
            options = {"groups": groups, "random_state": estimator.random_state}
            null = MATailModel(null="fitted", alternative=alternative, **options).fit(rows).null_
    counts_errors = getattr(estimator, "k", 1) != 1 or getattr(estimator, "fdp", None) is not None
    return Fitted(model, null, alternative, groups, is_fitted, counts_errors)


def _match_panel(panel: Any, names: pd.Index | None) -> Any:
    """Put a data frame's columns in the order of the tests. A file's keep their own."""
    if isinstance(panel, pd.DataFrame):
        places = match(panel.columns, names, "panel")
        return panel if places is None else panel.iloc[:, places]
    if names is not None and not is_row_numbers(names):
        check_order(column_names(panel), names, "panel")
    return panel


def _choose(estimator: Any, panel: Any, n_tests: int) -> tuple[Any, bool]:
    """The model, and whether it is used as it is. One that is still to be fitted is a new one."""
    given = estimator.model
    if panel is not None:
        if given is not None:
            raise ValueError(
                "panel and model both say where the dependence comes from. Drop one of them."
            )
        shape = tuple(panel.shape) if hasattr(panel, "shape") else np.asarray(panel).shape
        if len(shape) != 2 or shape[1] != n_tests:
            raise ValueError(
                f"panel must be a matrix with a column for each of the {n_tests} tests, but its "
                f"shape is {shape}. Give a test that the panel lacks a column of NaN."
            )
        return LocalCorrelationModel(random_state=estimator.random_state), False
    if given is None:
        return MATailModel(random_state=estimator.random_state), False
    if is_named(given, "independent"):
        return NoGain(), True

    frozen = isinstance(given, FrozenEstimator)
    model = given.estimator if frozen else given
    if not isinstance(model, ClusterModel) or isinstance(model, type):
        raise ValueError(
            "model must be None, 'independent', a MATailModel or a fitted LocalCorrelationModel; "
            f"got {given!r}."
        )
    if isinstance(model, MATailModel) and not frozen and not is_given(model):
        return clone(model), False
    if not any(name.endswith("_") for name in vars(model)):
        raise ValueError(
            f"The {type(model).__name__} given as model is not fitted, and cannot be fitted on "
            "these tests. Fit it first and pass FrozenEstimator(model), from sklearn.frozen."
        )
    return model, True


def _choose_null(asked: Any, model: Any) -> Any:
    """The estimator's `null` says what its input is, which a model fitted elsewhere cannot know."""
    return getattr(model, "null", "auto") if is_named(asked, "auto") else asked


def _refuse_other_settings(model: Any, alternative: str, groups: Any, n_tests: int) -> None:
    """A model that is fitted here takes the estimator's settings, unless it has others."""
    if model.alternative not in ("two-sided", alternative):
        raise ValueError(_other_side(model.alternative, alternative))
    if groups is not None and model.groups is not None:
        own, asked = (group_starts(labels, n_tests) for labels in (model.groups, groups))
        if not np.array_equal(own, asked):
            raise ValueError("The model and the estimator have different groups. Give them once.")


def _for_side(model: Any, alternative: str, null: Any) -> Any:
    """A fitted model for tests on this side: the same one, or one derived from it."""
    if isinstance(model, NoGain):
        return model
    has_sides = not is_named(null, "pvalue", "neglog10")
    own = getattr(model, "alternative", "two-sided")
    if isinstance(model, MATailModel):
        if is_given(model):
            return turned(model, alternative)
        own = process_of(model).alternative
        if isinstance(model.null_, str) and not has_sides:
            # It read the sides off its p-values, and each family is checked against it.
            return model
    elif own != "two-sided" and not has_sides:
        # A matrix has one law for either side, and two-sided tests cluster at least as much.
        return model
    if own != alternative:
        raise ValueError(_other_side(own, alternative))
    return model


def _other_side(own: str, asked: str) -> str:
    return (
        f"The model describes tests with alternative={own!r}, but these are tested with "
        f"alternative={asked!r}. Give both the same alternative."
    )
