"""Control of false discoveries, counted in tests and in clusters."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmtest._estimators.base import Correction, VectorOutput
from skmtest._input.options import check_choice, check_share
from skmtest._laws.table import Dependence, Floats
from skmtest._procedures.discovery import adjust_discoveries

_UNITS = {"both": "tests and clusters", "test": "tests", "cluster": "clusters"}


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
    model, null, alternative, groups, random_state
        As in `ClusterAwareFWER`.

    Attributes
    ----------
    effective_n_tests_, model_, null_
        As in `ClusterAwareFWER`.

    See Also
    --------
    ClusterAwareFWER : Controls the chance of any false rejection instead.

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
        alternative: str = "two-sided",
        groups: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.alpha = alpha
        self.unit = unit
        self.fdp = fdp
        self.model = model
        self.null = null
        self.alternative = alternative
        self.groups = groups
        self.random_state = random_state

    def _check_options(self) -> None:
        check_choice("unit", self.unit, tuple(_UNITS))
        if self.fdp is not None:
            check_share("fdp", self.fdp, 0.1, zero=True)

    def _finish_fit(self, pvalues: Floats) -> None:
        if self.fdp is not None:
            self._warn_of_doubt()
        self._found = None
        if len(pvalues) == 1:
            rejected = pvalues[0, self._reject(pvalues[0], self._fitted_dependence)]
            self._found = rejected.size, float(rejected.max(initial=0))

    def _adjust(self, pvalues: Floats, dependence: Dependence, up_to: float = 1.0) -> Floats:
        return adjust_discoveries(
            pvalues, dependence, self._starts, unit=self.unit, fdp=self.fdp, up_to=up_to
        )

    def _reject(self, pvalues: Floats, dependence: Dependence) -> NDArray[np.bool_]:
        # No cut-off above alpha can pass, so the larger p-values need no sorting.
        return self._adjust(pvalues, dependence, self.alpha) <= self.alpha

    def _report(self) -> tuple[str, list[str]]:
        rate = "False discovery rate" if self.fdp is None else f"P(false share > {self.fdp:g})"
        lines = []
        if self._found is not None and self._found[0]:
            count, largest = self._found
            lines.append(f"Rejected: {count:,}, up to p = {self._beside_bonferroni(largest)}")
        elif self._found is not None:
            bonferroni = self.alpha / max(self._n_tests, 1)
            lines.append(f"Rejected: none; Bonferroni's threshold is {bonferroni:.3g}")
        if self.fdp is not None and not self._fitted_dependence.count_tables:
            lines.append("Cluster sizes are in doubt, so the steps allow for the worst")
        return f"{rate} of {_UNITS[self.unit]}", lines
