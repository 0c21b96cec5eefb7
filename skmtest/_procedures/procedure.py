"""Every method as one kind of thing: from p-values and their law to adjusted p-values."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skmtest._laws.table import Law
from skmtest._procedures.clusters import ClusterRule, cluster_nouns
from skmtest._procedures.discovery import adjust_discoveries
from skmtest._procedures.familywise import FamilywiseRule, step_down
from skmtest._procedures.methods import Method, adjust_and_reject
from skmtest._types import Flags, Floats

# The law of any subset of a family's tests.
Laws = Callable[[Flags], Law]

# A p-value exactly at its cut-off can be adjusted to a few last bits above alpha. It is rejected.
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Procedure:
    """A way to hold an error rate at `alpha`."""

    alpha: float

    @property
    def uses_law(self) -> bool:
        """Whether it gains from the dependence."""
        return True

    @property
    def counts_clusters(self) -> bool:
        """Whether the error rate hangs on which rejections form one cluster."""
        return False

    @property
    def counts_errors(self) -> bool:
        """Whether the error rate hangs on the whole law of the number of false rejections."""
        return False

    @property
    def holds_any_error(self) -> bool:
        """Whether it holds the chance of any false rejection, however the tests overlap."""
        return False

    def rate(self, on_genome: bool) -> str:
        """The name of the error rate."""
        raise NotImplementedError

    def adjust(
        self, pvalues: Floats, law: Law, laws: Laws, rule: ClusterRule, up_to: float = 1.0
    ) -> Floats:
        """Adjusted p-values under the `law` of all tests. Those above `up_to` may be too large."""
        raise NotImplementedError

    def fixed_threshold(self, n_tests: int, law: Law) -> float | None:
        """The p-value that is rejected whatever the others are; None for a stepwise method."""
        return None

    def family_size(self, n_given: int) -> int:
        """The number of tests that it corrects for."""
        return n_given

    def top_factor(self, n_tests: int) -> float:
        """The most by which it multiplies a very small p-value."""
        return n_tests


@dataclass(frozen=True)
class Familywise(Procedure):
    """Holds the chance of `k` or more false rejections."""

    k: int = 1
    steps_down: bool = False

    @property
    def counts_errors(self) -> bool:
        return self.k > 1

    @property
    def holds_any_error(self) -> bool:
        return self.k == 1

    def rate(self, on_genome: bool) -> str:
        if self.k == 1:
            return "the chance of any false rejection (FWER)"
        return f"the chance of {self.k:,} or more false rejections"

    def adjust(
        self, pvalues: Floats, law: Law, laws: Laws, rule: ClusterRule, up_to: float = 1.0
    ) -> Floats:
        n_tests = int(np.count_nonzero(~np.isnan(pvalues)))
        adjusted = FamilywiseRule.build(n_tests, self.k, law).adjust(pvalues)
        return step_down(pvalues, adjusted, self.k, laws, up_to) if self.steps_down else adjusted

    def fixed_threshold(self, n_tests: int, law: Law) -> float:
        return FamilywiseRule.build(n_tests, self.k, law).threshold(self.alpha)


@dataclass(frozen=True)
class Discovery(Procedure):
    """Holds the mean false share of tests, clusters or both; or the chance that it passes `fdp`."""

    unit: str = "both"
    fdp: float | None = None

    @property
    def counts_clusters(self) -> bool:
        return True

    @property
    def counts_errors(self) -> bool:
        return self.fdp is not None

    def rate(self, on_genome: bool) -> str:
        clusters = cluster_nouns(on_genome)[1]
        what = {"both": f"tests and {clusters}", "test": "tests", "cluster": clusters}[self.unit]
        if self.fdp is None:
            return f"the expected false share of {what} (FDR)"
        return f"the chance that the false share of {what} exceeds {self.fdp:g}"

    def adjust(
        self, pvalues: Floats, law: Law, laws: Laws, rule: ClusterRule, up_to: float = 1.0
    ) -> Floats:
        adjusted = adjust_discoveries(pvalues, law, rule, unit=self.unit, fdp=self.fdp, up_to=up_to)
        adjusted[(adjusted > self.alpha) & (adjusted < self.alpha * (1 + _ROUNDING))] = self.alpha
        return adjusted


@dataclass(frozen=True)
class Classical(Procedure):
    """One of statsmodels' methods. `n_tests` is the family's size, if only its top is given."""

    method: Method
    n_tests: int | None = None

    @property
    def uses_law(self) -> bool:
        return False

    @property
    def holds_any_error(self) -> bool:
        return not {"bonferroni", "holm", "sidak", "holm-sidak"}.isdisjoint(self.method.names)

    @property
    def explanation(self) -> str:
        """A sentence for a summary, in place of the law's."""
        better = "cluster_bh" if "fdr" in self.method.names[0] else "cluster_holm"
        return f"This method makes no use of the dependence between tests; {better} does."

    def rate(self, on_genome: bool) -> str:
        return self.method.title

    def adjust(
        self, pvalues: Floats, law: Law, laws: Laws, rule: ClusterRule, up_to: float = 1.0
    ) -> Floats:
        n_given = int(np.count_nonzero(~np.isnan(pvalues)))
        size, has_nan = self.family_size(n_given), n_given < pvalues.size
        return adjust_and_reject(self.method, pvalues, size, self.alpha, has_nan=has_nan)[0]

    def fixed_threshold(self, n_tests: int, law: Law) -> float | None:
        return self.alpha / max(n_tests, 1) if "bonferroni" in self.method.names else None

    def family_size(self, n_given: int) -> int:
        return self.n_tests or n_given

    def top_factor(self, n_tests: int) -> float:
        surcharge = {"fdr_by": math.log(n_tests) + 1, "fdr_tsbky": 1 + self.alpha}
        return n_tests * surcharge.get(self.method.names[0], 1)
