"""Every kind of correction as one thing: a function from a family to its rejections."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import has_fit_parameter

from skmtest._core.pvalues import is_named
from skmtest._dependence.correlation.model import LocalCorrelationModel
from skmtest._dependence.model import ClusterModel
from skmtest._estimators.corrections import ClusterAwareFWER
from skmtest._procedures.methods import find_method
from skmtest._types import Flags
from skmtest.model_selection._families import Family, Study
from skmtest.multitest import multipletests


@dataclass(frozen=True, eq=False)
class Method:
    """A correction with its name, the error rate that it aims at, and the tests' groups."""

    name: Any
    rule: Any
    alpha: float
    groups: Any

    @classmethod
    def read(cls, name: Any, rule: Any, alpha: float, groups: Any, study: Study | None) -> Method:
        """Check a method before any long work, and let a bare model stand for its FWER rule."""
        if isinstance(rule, type):
            raise ValueError(f"Method {name!r} is a class. Pass an instance: {rule.__name__}().")
        if isinstance(rule, str):
            return cls(name, rule, alpha, groups if find_method(rule).clustered else None)
        if isinstance(rule.estimator if isinstance(rule, FrozenEstimator) else rule, ClusterModel):
            rule = ClusterAwareFWER(alpha, model=rule)
        if hasattr(rule, "get_support"):
            if study is None:
                raise ValueError(
                    f"Method {name!r} selects columns of a matrix, but these families have none. "
                    "Pass the matrix and y as the data, or use ClusterAwareFWER or ClusterAwareBH."
                )
        elif not hasattr(rule, "transform") and not callable(rule):
            raise ValueError(
                f"Method {name!r} must be a multipletests method's name, an estimator, a selector, "
                f"or a function from p-values to a boolean mask; got {rule!r}."
            )
        if hasattr(rule, "get_params") and not isinstance(rule, FrozenEstimator):
            rule = _prepared(deepcopy(rule), groups, study)
        return cls(name, rule, getattr(rule, "alpha", alpha), groups)

    def reject(self, family: Family) -> Flags:
        """Fit afresh on `family`, and return the rejections."""
        rule = self.rule
        if isinstance(rule, str):
            options = {"nan_policy": "omit", "groups": self.groups}
            mask = multipletests(family.pvalues, self.alpha, rule, **options)[0]
        elif hasattr(rule, "get_support"):
            adjusts = family.covariates is not None and has_fit_parameter(rule, "covariates")
            given = {"covariates": family.covariates} if adjusts else {}
            mask = deepcopy(rule).fit(family.matrix, family.response, **given).get_support()
        elif hasattr(rule, "transform"):
            shown = _shown_to(rule, family)
            mask = deepcopy(rule).fit(shown, None).transform(shown)
        else:
            mask = rule(family.pvalues.copy())
        if isinstance(mask, tuple):  # as multipletests returns
            mask = mask[0]
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != family.pvalues.shape:
            raise ValueError(
                f"Method {self.name!r} must return True or False for each of the "
                f"{family.pvalues.size} tests, but returned {mask.dtype} values of shape "
                f"{mask.shape}. If they are adjusted p-values, compare them with alpha."
            )
        return mask


def _prepared(estimator: Any, groups: Any, study: Study | None) -> Any:
    """Hand on the groups, and fit a LocalCorrelationModel once on the study's own matrix."""
    if groups is not None and getattr(estimator, "groups", True) is None:
        estimator.set_params(groups=groups)
    model = getattr(estimator, "model", None)
    if isinstance(model, LocalCorrelationModel) and not hasattr(model, "window_") and study:
        model = _prepared(clone(model), estimator.groups, None)
        model.fit(study.matrix, covariates=study.covariates)
        estimator.set_params(model=FrozenEstimator(model))
    return estimator


def _shown_to(estimator: Any, family: Family) -> Any:
    """P-values, unless the estimator's `null`, or its model's, asks for something else."""
    null = getattr(estimator, "null", "auto")
    if is_named(null, "auto"):
        null = getattr(getattr(estimator, "model", None), "null", "auto")
    if is_named(null, "neglog10"):
        return -np.log10(family.pvalues.clip(np.finfo(float).smallest_subnormal))
    return (family.pvalues if is_named(null, "auto", "pvalue") else family.statistics).copy()
