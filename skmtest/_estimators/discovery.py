"""Control of false discoveries, counted in tests and in clusters."""

from __future__ import annotations

from typing import Any

from skmtest._core import summary
from skmtest._core.options import validate_choice, validate_probability
from skmtest._core.runtime import warn
from skmtest._estimators.base import Correction
from skmtest._estimators.vector_output import VectorOutput
from skmtest._laws.table import Dependence
from skmtest._procedures.discovery import adjust_discoveries
from skmtest._types import Flags, Floats
from skmtest.exceptions import SkmtestWarning

# A p-value exactly at its cut-off can be adjusted to a few last bits above alpha. It is rejected.
_ROUNDING = 1e-15


class ClusterAwareBH(VectorOutput, Correction):
    """Reject tests so that few of the tests, and few of the regions, reported are false.

    Benjamini-Hochberg holds the false share of *tests*. Where true effects span many tests and
    false ones few, half of the *regions* that it reports can still be false. This estimator takes
    the largest cut-off at which the expected null discoveries are at most `alpha` times those
    observed, counted in tests, in clusters, or in both.

    Parameters
    ----------
    alpha : float, default=0.05
        The false discovery rate to hold or, with `fdp`, the chance of exceeding `fdp`.
    unit : {"both", "test", "cluster"}, default="both"
        What is counted. "test" is Benjamini-Hochberg. "cluster" alone does not hold the rate
        over tests.
    fdp : float, default=None
        Hold P(false share > `fdp`) at `alpha` instead of the mean false share, by stepping down
        through compound Poisson critical values.
    model, null, alternative, groups, positions, max_gap, panel, random_state
        As in `ClusterAwareFWER`. The clusters expected by chance and those found are both counted
        by `max_gap`. An unplaced rejection is not counted as a cluster found.

    Attributes
    ----------
    effective_n_tests_, n_tests_, inflation_, max_gap_, model_, null_, alternative_
        As in `ClusterAwareFWER`.

    See Also
    --------
    ClusterAwareFWER : Controls the chance of any false rejection instead.

    References
    ----------
    Clarke, S. and Hall, P. (2009). Robustness of multiple testing procedures against
    dependence. *Annals of Statistics* 37. Section 2 treats the rule of Benjamini and Hochberg
    (1995), which is extended here to clusters, and Section 3 how false rejections cluster.

    Examples
    --------
    >>> import numpy as np
    >>> from skmtest import ClusterAwareBH
    >>> p = np.random.default_rng(0).uniform(size=5000)
    >>> p[1000:1020] = 1e-9
    >>> ClusterAwareBH().fit(p).clusters(p)[["start", "stop", "size"]]
       start  stop  size
    0   1000  1020    20
    """

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        unit: str = "both",
        fdp: float | None = None,
        model: Any = None,
        null: Any = "auto",
        alternative: str = "auto",
        groups: Any = None,
        positions: Any = None,
        max_gap: float | str = "auto",
        panel: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.alpha = alpha
        self.unit = unit
        self.fdp = fdp
        self.model = model
        self.null = null
        self.alternative = alternative
        self.groups = groups
        self.positions = positions
        self.max_gap = max_gap
        self.panel = panel
        self.random_state = random_state

    def _check_options(self) -> None:
        validate_choice("unit", self.unit, ("both", "test", "cluster"))
        if self.fdp is not None:
            validate_probability("fdp", self.fdp, 0.1, zero=True)

    def _counts_errors(self) -> bool:
        return self.fdp is not None

    def _finish_fit(self) -> None:
        self._unit = "test" if self._none_placed else self.unit
        if self._unit != self.unit:
            warn(
                "No test has a position, so the false share is held over tests only, and not "
                "over loci. Give the positions to count loci.",
                SkmtestWarning,
            )

    def _adjust(self, pvalues: Floats, dependence: Dependence, up_to: float = 1.0) -> Floats:
        adjusted = adjust_discoveries(
            pvalues, dependence, self._rule(dependence), unit=self._unit, fdp=self.fdp, up_to=up_to
        )
        adjusted[(adjusted > self.alpha) & (adjusted < self.alpha * (1 + _ROUNDING))] = self.alpha
        return adjusted

    def _reject(self, pvalues: Floats, dependence: Dependence) -> Flags:
        # No cut-off above alpha can pass, so the larger p-values need no sorting.
        return self._adjust(pvalues, dependence, self.alpha) <= self.alpha

    def _name_rate(self) -> str:
        return summary.discovery_rate(self._unit, self.fdp, self._on_genome)
