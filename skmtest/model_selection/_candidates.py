"""The candidates of a comparison: their names, each kind of correction as one, and their runs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.parallel import Parallel
from sklearn.utils.validation import has_fit_parameter
from tqdm import tqdm

from skmtest._core.pvalues import is_named
from skmtest._dependence.correlation.model import LocalCorrelationModel
from skmtest._dependence.model import ClusterModel
from skmtest._estimators.corrections import ClusterAwareFWER
from skmtest._procedures.methods import find_method
from skmtest._types import Flags
from skmtest.model_selection._families import Dataset, Family
from skmtest.multitest import multipletests

# Work that ends within this many seconds needs no progress bar.
_PATIENCE = 2.0


def run_tasks(
    tasks: Iterable[Any], total: int, unit: str, n_jobs: int | None, progress: bool | None
) -> list[Any]:
    """Run delayed calls on joblib's active back end, and return their results in order."""
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing back end hands over all results at the end
        parallel = Parallel(n_jobs)
    delay = _PATIENCE if progress is None else 0
    with tqdm(
        parallel(tasks), total=total, unit=unit, disable=not (progress or delay), delay=delay
    ) as results:
        return list(results)


def name_candidates(candidates: Any, argument: str) -> dict[Any, Any]:
    """Keep a mapping's keys; name the items of a list after themselves."""
    if isinstance(candidates, Mapping):
        named = dict(candidates)
    else:
        single = isinstance(candidates, str) or not isinstance(candidates, Iterable)
        items = [candidates] if single or hasattr(candidates, "fit") else list(candidates)
        names = [_short_name(item) for item in items]
        shared, seen = Counter(names), Counter[str]()
        named = {}
        for name, item in zip(names, items, strict=True):
            if shared[name] > 1 and hasattr(item, "get_params"):
                name = " ".join(repr(item).split())
            seen[name] += 1
            named[name if seen[name] == 1 else f"{name} #{seen[name]}"] = item
    if not named:
        raise ValueError(f"{argument} is empty. Pass a list, or a dict from names to {argument}.")
    return named


def _short_name(item: Any) -> str:
    return item if isinstance(item, str) else getattr(item, "__name__", type(item).__name__)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A correction with its name, the error rate that it aims at, and the tests' groups."""

    name: Any
    rule: Any
    alpha: float
    groups: Any

    @classmethod
    def read(
        cls, name: Any, rule: Any, alpha: float, groups: Any, dataset: Dataset | None
    ) -> Candidate:
        """Check a method before any long work, and let a bare model stand for its FWER rule."""
        if isinstance(rule, type):
            raise ValueError(f"Method {name!r} is a class. Pass an instance: {rule.__name__}().")
        if isinstance(rule, str):
            return cls(name, rule, alpha, groups if find_method(rule).clustered else None)
        if isinstance(rule.estimator if isinstance(rule, FrozenEstimator) else rule, ClusterModel):
            rule = ClusterAwareFWER(alpha, model=rule)
        if hasattr(rule, "get_support"):
            if dataset is None:
                raise ValueError(
                    f"Method {name!r} selects columns of a matrix, but these families have none. "
                    "Pass the matrix and y as the data, or use ClusterAwareFWER or ClusterAwareBH."
                )
            if dataset.is_one_sample and not has_fit_parameter(rule, "subjects"):
                raise ValueError(
                    f"Method {name!r} needs y, and cannot test one sample. Use SelectClusterFwe, "
                    "or the name of a correction such as 'bonferroni'."
                )
        elif not hasattr(rule, "transform") and not callable(rule):
            raise ValueError(
                f"Method {name!r} must be a multipletests method's name, an estimator, a selector, "
                f"or a function from p-values to a boolean mask; got {rule!r}."
            )
        if hasattr(rule, "get_params") and not isinstance(rule, FrozenEstimator):
            rule = _prepared(deepcopy(rule), groups, dataset)
        return cls(name, rule, getattr(rule, "alpha", alpha), groups)

    def reject(self, family: Family) -> Flags:
        """Fit afresh on `family`, and return the rejections."""
        rule = self.rule
        if isinstance(rule, str):
            options = {"nan_policy": "omit", "groups": self.groups}
            mask = multipletests(family.pvalues, self.alpha, rule, **options)[0]
        elif hasattr(rule, "get_support"):
            assert family.dataset is not None
            mask = family.dataset.fit(deepcopy(rule)).get_support()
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


def _prepared(estimator: Any, groups: Any, dataset: Dataset | None) -> Any:
    """Hand on the groups, and fit a LocalCorrelationModel once on the rows that are tested."""
    if groups is not None and getattr(estimator, "groups", True) is None:
        estimator.set_params(groups=groups)
    model = getattr(estimator, "model", None)
    if isinstance(model, LocalCorrelationModel) and not hasattr(model, "window_") and dataset:
        if dataset.is_within:
            raise ValueError(
                "A LocalCorrelationModel describes tests between subjects, but these are of "
                "changes within them. Use SelectClusterFwe or SelectClusterFdr as the method: "
                "they measure the correlation of the changes."
            )
        model = _prepared(clone(model), estimator.groups, None)
        model.fit(dataset.rows_of(dataset.matrix), covariates=dataset.row_covariates)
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
