"""Clarke and Hall's model of dependent tests: a moving average with a tail."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmtest._input.cautions import warn
from skmtest._input.family import as_families, read_families
from skmtest._input.groups import group_starts
from skmtest._input.null import is_named, resolve_null, to_pvalues
from skmtest._input.options import ALTERNATIVES, check_choice, check_count, check_share, generator
from skmtest._laws.cluster_size import ClusterSizeLaw
from skmtest._laws.limits import limit_law
from skmtest._laws.marginal import MovingAverageMarginal
from skmtest._laws.table import Dependence, Floats
from skmtest._models.moving_average.correlation import MAX_ORDER
from skmtest._models.moving_average.exceedances import filtered
from skmtest._models.moving_average.fit import fit_family, signed_scores
from skmtest._models.moving_average.given import check_process, given_fit
from skmtest._models.moving_average.heavy import Options
from skmtest._models.moving_average.null import FittedNull
from skmtest._models.moving_average.process import Process
from skmtest._models.moving_average.report import describe
from skmtest._models.moving_average.result import Fit
from skmtest._models.moving_average.screening import Layout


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
    null, alternative, groups, random_state
        As in `ClusterAwareFWER`.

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
    _given: tuple[Floats, Any] | None = None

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

        Parameters
        ----------
        theta : array-like
            The weights, on the scale of the statistics.
        innovations : frozen SciPy distribution
            The continuous law of the innovations.
        alternative : {"two-sided", "greater", "less"}, default="two-sided"
            The side of the tests, which decides the law where weights are negative.

        Returns
        -------
        MATailModel
            The model, whose `null_` is the exact marginal law of the statistics.
        """
        check_choice("alternative", alternative, ALTERNATIVES)
        weights = check_process(theta, innovations)
        model = cls(alternative=alternative)
        model._given, model._density, model._cautions = (weights, innovations), 1.0, []
        model.null_ = MovingAverageMarginal(weights, innovations)
        model._adopt(*given_fit(weights, innovations, alternative))
        return model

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
            return self
        if not is_named(self.order, "auto"):
            check_count("order, unless it is 'auto',", self.order, 0, MAX_ORDER)
        check_choice("tail", self.tail, ("auto", "light", "stretched", "pareto"))
        check_choice("alternative", self.alternative, ALTERNATIVES)
        options = Options(None if isinstance(self.order, str) else int(self.order) + 1, self.tail)
        rows, _ = read_families(self, X, reset=True)
        starts = group_starts(self.groups, rows.shape[1])
        null = resolve_null(self.null, rows)
        if is_named(null, "pvalue", "neglog10"):
            to_pvalues(rows, null, self.alternative)  # so that an error names the right position

        rng = generator(self.random_state)
        outcome = fit_family(rows, starts, null, self.alternative, options, rng)
        for caution in outcome.cautions:
            warn(caution.text, caution.category)
        self.null_, self._cautions = outcome.null, [caution.text for caution in outcome.cautions]
        self._density = max(float(np.mean(~np.isnan(rows))), 1 / rows.size)
        outcome.fit.theta = np.pad(
            outcome.fit.theta, (0, max(0, (options.size or 0) - outcome.fit.theta.size))
        )
        self._adopt(outcome.fit, 0.5 if outcome.fit.law.symmetric else 1.0)
        return self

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
            check_share("level", level, 0.01)
            return self._fit.clustering.table.law(level)
        side = "two-sided" if self._fit.two_sided else "greater"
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
        check_count("n_tests", n_tests, 1)
        n_rows = 1 if n_families is None else n_families
        check_count("n_families", n_rows, 1)
        rng = generator(random_state)
        if self._given is None:
            rows = self._on_input_scale(self._process.draw(n_rows, n_tests, rng))
        else:
            theta, innovations = self._given
            rows = filtered(
                innovations.rvs((n_rows, n_tests + theta.size - 1), random_state=rng), theta
            )
        return rows[0] if n_families is None else rows

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log density per test, for choosing `order` and `tail`.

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
        rows = np.atleast_2d(rows)
        layout = Layout.of(rows, np.zeros(1, dtype=np.intp))
        series = layout.spread(rows.ravel()[layout.source])
        null = self.null_
        if self._given is not None and is_named(resolve_null("auto", rows), "pvalue"):
            null = "pvalue"
        if isinstance(null, str):
            scores = -special.ndtri(to_pvalues(series, null, "greater").clip(1e-15, 1 - 1e-15))
            if self._fit.two_sided:
                return self._process.folded_log_copula(scores)
            return self._process.log_copula(scores)
        if self._given is None and not isinstance(null, FittedNull):
            return self._process.log_copula(self._sign * signed_scores(series, null))
        centre, scale = self._location()
        return self._process.log_density((series - centre) / scale) - float(np.log(abs(scale)))

    def __sklearn_clone__(self) -> Self:
        return copy.copy(self) if self._given is not None else super().__sklearn_clone__()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _adopt(self, fit: Fit, upper_share: float) -> None:
        self._fit, self._upper_share, self._diagnostics = fit, upper_share, fit.diagnostics
        self._process = Process(fit.theta, fit.law)
        self.theta_, self.order_ = fit.theta.copy(), fit.theta.size - 1
        self.tail_, self.tail_shape_ = fit.shape.kind, float(fit.shape.gamma)
        self.tail_index_ = float(fit.shape.tail_index)
        self.tail_index_interval_ = (float(fit.interval[0]), float(fit.interval[1]))

    @property
    def _sign(self) -> int:
        """The process is held with its tested tail upward."""
        return -1 if self.alternative == "less" else 1

    def _location(self) -> tuple[float, float]:
        """The shift and the signed factor from the standardised process to the statistics."""
        quartiles = special.ndtri([0.25, 0.5, 0.75])
        if self._given is not None:
            theta, innovations = self._given
            low, median, high = innovations.ppf([0.25, 0.5, 0.75])
            spread = (high - low) / np.ptp(quartiles)
            return median * theta.sum(), self._sign * spread * np.abs(theta).max()
        low, median, high = self._process.values(quartiles)
        scale = self._sign * self.null_.scale * np.ptp(quartiles) / (high - low)
        return self.null_.centre - scale * median, scale

    def _on_input_scale(self, values: Floats) -> Floats:
        if isinstance(self.null_, FittedNull):
            centre, scale = self._location()
            return centre + scale * values
        scores = self._process.scores(values)
        if not isinstance(self.null_, str):
            tail = special.ndtr(-np.abs(scores))
            return np.where(self._sign * scores > 0, self.null_.isf(tail), self.null_.ppf(tail))
        pvalues = self._pvalues_of(scores)
        return pvalues if self.null_ == "pvalue" else -np.log10(pvalues)

    def _pvalues_of(self, scores: Floats) -> Floats:
        return 2 * special.ndtr(-np.abs(scores)) if self._fit.two_sided else special.ndtr(-scores)

    def _dependence(self, present: NDArray[np.bool_], starts: NDArray[np.intp]) -> Dependence:
        return self._fit.dependence(present, starts, self._density)

    def _explain(self) -> str:
        return "The gain comes from the likeness of neighbouring p-values."

    def _describe(self) -> list[str]:
        return describe(self._fit, self.null_, self._cautions, given=self._given is not None)
