"""Clarke and Hall's model of dependent tests: a moving average with a tail."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._core.layout import group_starts
from skmtest._core.names import match_columns
from skmtest._core.options import (
    ALTERNATIVES,
    generator,
    validate_choice,
    validate_count,
    validate_probability,
)
from skmtest._core.pvalues import (
    as_classic,
    as_families,
    is_named,
    read_families,
    resolve_null,
    to_pvalues,
)
from skmtest._core.runtime import warn
from skmtest._dependence.model import Agreement, refuse_other_side
from skmtest._dependence.moving_average.agreement import StepSignature, agreement_with_steps
from skmtest._dependence.moving_average.candidates import Constraints
from skmtest._dependence.moving_average.fit import (
    Fit,
    describe_fit,
    explain,
    fit_family,
    given_fit,
    has_gain,
)
from skmtest._dependence.moving_average.sampling import ScaledProcess
from skmtest._dependence.process.clusters import KnownProcess, check_process
from skmtest._dependence.process.filters import MAX_ORDER
from skmtest._laws.limits import limit_law
from skmtest._laws.marginal import Distribution, MovingAverageMarginal
from skmtest._laws.table import ClusterSizeLaw, Law
from skmtest._types import Flags, Floats, Places


class MATailModel(BaseEstimator):
    """Tests that follow the moving average ``X[i] = sum(theta[k] * eps[i + k])``.

    The weights and the tail of the innovations `eps` decide how false rejections cluster. They
    are fitted from the bulk of one ordered family, with clear effects set aside. The fit is then
    checked against the data; where it fails, the cluster law moves toward independence.

    Parameters
    ----------
    order : int or "auto", default="auto"
        The largest lag with dependence, at most 2,000: there are ``order + 1`` weights.
    tail : {"auto", "light", "stretched", "pareto"}, default="auto"
        The kind of tail to fit.
    null, groups
        As in `ClusterAwareFWER`.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        Which statistics count as extreme. P-values need not say.
    random_state : int, Generator or None, default=0
        Seeds the sampling of clusters, and the breaking of ties. The choice of the weights and
        the tail rests on one fixed simulation.

    Attributes
    ----------
    theta_ : ndarray of shape (n_weights,)
        The weights, with the largest equal to 1. Normal innovations and two-sided p-values hide
        their phase, and then they are one of several with the same correlations.
    order_ : int
        The largest lag with dependence, one less than the number of weights.
    tail_ : {"light", "stretched", "pareto"}
        Whether the tail is like ``exp(-x ** gamma)`` with gamma of at least 1, or below 1, or
        like ``x ** -rho``. P-values of independent tests carry no tail, and give "light".
    tail_index_ : float
        Rho; infinite unless the tail is "pareto".
    tail_index_interval_ : tuple of float
        A 95% interval for rho, were the tail Pareto. It ends at infinity where normal fits.
    tail_shape_ : float
        Gamma; NaN where the tail is "pareto".
    null_ : str or distribution
        How the input is read.
    checks_ : DataFrame
        A row for each check that applied, with its `name`, its `statistic`, the `limit` beyond
        which it acts, and its `action` in words, or "none". Empty after `from_params`.
    simulation_error_ : float
        The relative standard error of a threshold near 1e-5 that comes from `random_state`.

    References
    ----------
    Clarke, S. and Hall, P. (2009). Robustness of multiple testing procedures against
    dependence. *Annals of Statistics* 37, 332-358.

    Examples
    --------
    >>> from scipy import stats
    >>> from skmtest import MATailModel
    >>> x = MATailModel.from_params([0.4, 0.6, 1, 0.3], stats.t(3)).sample(20_000, random_state=0)
    >>> model = MATailModel().fit(x)
    >>> model.theta_.round(1).tolist(), model.tail_, round(model.tail_index_)
    ([0.4, 0.6, 1.0, 0.3], 'pareto', 3)
    """

    # The weights and the innovations of a model from `from_params`.
    _given: tuple[Floats, Distribution] | None = None

    def __init__(
        self,
        order: int | str = "auto",
        *,
        tail: str = "auto",
        null: Any = "auto",
        alternative: str = "two-sided",
        groups: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.order = order
        self.tail = tail
        self.null = null
        self.alternative = alternative
        self.groups = groups
        self.random_state = random_state

    @classmethod
    def from_params(
        cls, theta: ArrayLike, innovations: Any, *, alternative: str = "two-sided"
    ) -> Self:
        """Make a fitted model of a known process. `fit` and `clone` leave it as it is.

        ``set_params(alternative=...)`` gives the same process tested on another side.

        Parameters
        ----------
        theta : array-like
            The weights, on the scale of the statistics.
        innovations : SciPy distribution
            The continuous law of the innovations.
        alternative : {"two-sided", "greater", "less"}, default="two-sided"
            The side of the tests, which decides the law where weights are negative.

        Returns
        -------
        MATailModel
            The model, whose `null_` is the exact marginal law of the statistics.
        """
        innovations = as_classic(innovations)
        model = cls(alternative=alternative)
        model._given = check_process(theta, innovations), innovations
        return model._follow_given()

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A model from `from_params` follows them at once, or refuses them."""
        if self._given is None:
            return super().set_params(**params)
        # Tried on a copy, so that a refusal leaves this model as it was.
        changed = BaseEstimator.set_params(copy.copy(self), **params)._follow_given()
        self.__dict__.update(vars(changed))
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the weights and the tail.

        Parameters
        ----------
        X : array-like of shape (n_tests,) or (n_families, n_tests)
            One family in its natural order, or rows that are replicate families. NaN is no test.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model.
        """
        if self._given is not None:
            return self._follow_given()
        if not is_named(self.order, "auto"):
            validate_count("order, unless it is 'auto',", self.order, 0, MAX_ORDER)
        validate_choice("tail", self.tail, ("auto", "light", "stretched", "pareto"))
        validate_choice("alternative", self.alternative, ALTERNATIVES)
        size = None if isinstance(self.order, str) else int(self.order) + 1
        rows, _ = read_families(self, X, reset=True)
        starts = group_starts(match_columns(self.groups, X, "groups"), rows.shape[1])
        null = resolve_null(self.null, rows)
        if is_named(null, "pvalue", "neglog10"):
            to_pvalues(rows, null, self.alternative)  # so that an error names the right position

        constraints, rng = Constraints(size, self.tail), generator(self.random_state)
        fit = fit_family(rows, starts, null, self.alternative, constraints, rng)
        for action in (check.action for check in fit.checks):
            if action.warning is not None:
                warn(action.text, action.warning)
        theta = np.pad(fit.estimate.theta, (0, max(0, (size or 0) - fit.estimate.theta.size)))
        fit = replace(fit, estimate=replace(fit.estimate, theta=theta))
        density = max(float(np.mean(~np.isnan(rows))), 1 / rows.size)
        return self._adopt(fit, 0.5 if fit.estimate.innovations.symmetric else 1.0, density)

    def cluster_law(self, level: float | None = None) -> ClusterSizeLaw:
        """Return the law of cluster size.

        Parameters
        ----------
        level : float, default=None
            The p-value below which a test counts as an exceedance. This is the law that sets
            thresholds, with the fit's checks applied. None gives the limit as the level goes to
            0 (Theorems 3.3 to 3.5), which real levels are far from.

        Returns
        -------
        ClusterSizeLaw
            The law of the number of exceedances in a cluster.
        """
        check_is_fitted(self, "theta_")
        if level is not None:
            validate_probability("level", level, 0.01)
            return self._fit.law.clustering.table.law(level)
        side = "two-sided" if self._fit.estimate.two_sided else "greater"
        return limit_law(self.theta_, self.tail_, self.tail_index_, self._upper_share, side)

    def sample(
        self, n_tests: int, n_families: int | None = None, random_state: Any = None
    ) -> Floats:
        """Draw null families of the kind that was fitted: p-values, -log10 p or statistics.

        Parameters
        ----------
        n_tests : int
            The length of a family.
        n_families : int, default=None
            The number of rows; None gives one vector.
        random_state : int, Generator or None, default=None
            The seed.

        Returns
        -------
        ndarray of shape (n_tests,) or (n_families, n_tests)
            The families. A model from `from_params` gives statistics.
        """
        check_is_fitted(self, "theta_")
        validate_count("n_tests", n_tests, 1)
        n_rows = 1 if n_families is None else n_families
        validate_count("n_families", n_rows, 1)
        rows = self._process.draw(n_rows, n_tests, generator(random_state))
        return rows[0] if n_families is None else rows

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log density per test, for choosing `order` and `tail`.

        Clear effects and exact copies are left out, the same ones whatever the model.

        Parameters
        ----------
        X : array-like of shape (n_tests,) or (n_families, n_tests)
            Held-out tests in their natural order. A vector may have any length.
        y : None
            Ignored.

        Returns
        -------
        float
            Higher is better. For p-values, independence scores 0.
        """
        check_is_fitted(self, "theta_")
        rows = as_families(X)
        if rows.ndim == 2 and self._given is None:
            rows, _ = read_families(self, X, reset=False)
        if np.isnan(rows).all():
            raise ValueError("X holds only NaN, so there is nothing to score. Pass some tests.")
        return self._process.score(np.atleast_2d(rows))

    def __sklearn_clone__(self) -> Self:
        return copy.copy(self) if self._given is not None else super().__sklearn_clone__()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _follow_given(self) -> Self:
        """Bring a model from `from_params` into line with its parameters."""
        assert self._given is not None
        validate_choice("alternative", self.alternative, ALTERNATIVES)
        if not (is_named(self.order, "auto") and is_named(self.tail, "auto")):
            raise ValueError(
                "order and tail say what to fit, but a model from from_params has its weights and "
                "its tail already. Call from_params again with other ones."
            )
        if hasattr(self, "theta_") and self._process.alternative == self.alternative:
            return self
        known = KnownProcess.of(*self._given, self.alternative)
        return self._adopt(given_fit(known, MovingAverageMarginal(*self._given)), known.upper_share)

    def _adopt(self, fit: Fit, upper_share: float, density: float = 1.0) -> Self:
        """Take on a fit, for which tests were seen at the share `density` of the places."""
        self._fit, self._upper_share, self._density = fit, upper_share, density
        self._process = ScaledProcess(fit, self.alternative, self._given)
        theta, shape, (low, high) = fit.estimate.theta, fit.estimate.shape, fit.estimate.interval
        self.null_, self.theta_, self.order_ = fit.null, theta.copy(), theta.size - 1
        self.tail_, self.tail_shape_ = shape.kind, float(shape.gamma)
        self.tail_index_ = float(shape.tail_index)
        self.tail_index_interval_ = (float(low), float(high))
        self.simulation_error_ = fit.law.error
        self.checks_ = pd.DataFrame(
            [(check.name, check.statistic, check.limit, check.action.text) for check in fit.checks],
            columns=["name", "statistic", "limit", "effect"],
        )
        return self

    @property
    def _fits_tests(self) -> bool:
        return self._given is None

    def _law(self, present: Flags, starts: Places) -> Law:
        fit, given = self._fit, self._given is not None
        return replace(
            fit.law.for_family(present, starts, self._density),
            explanation=(explain(fit, given=given),),
            details=tuple(describe_fit(fit, given=given)),
        )

    def _agreement(self, pvalues: Floats, starts: Places, is_given: bool) -> Agreement:
        fit = self._fit
        if fit.steps is None:  # the model claims nothing
            return Agreement()
        heavy = fit.estimate.shape.weight > 0
        signature = StepSignature(fit.steps, self._density < 1, has_gain(fit), heavy)
        return agreement_with_steps(pvalues, starts, signature)

    def _remedy(self, is_given: bool) -> str:
        if is_given:
            return "Pass model=None to fit these tests."
        return "Fit this family on its own to get its gain."

    def _for_side(self, alternative: str, has_sides: bool) -> MATailModel:
        own = process_of(self).alternative
        if self._given is not None and not alternative == self.alternative == own:
            return copy.copy(self).set_params(alternative=alternative)
        # A model of p-values read the sides off them, and each family is checked against it.
        if has_sides or not isinstance(self.null_, str):
            refuse_other_side(own, alternative)
        return self


def process_of(model: MATailModel) -> ScaledProcess:
    """A fitted model as a random process, with the fit behind it."""
    check_is_fitted(model, "theta_")
    return model._process
