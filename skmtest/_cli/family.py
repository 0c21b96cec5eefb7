"""One family of a table, adjusted by any method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import skmtest
from skmtest._cli.cautions import chromosome_starts, method_warnings
from skmtest._cli.options import Options
from skmtest._core.layout import Map
from skmtest._core.lazy import LazyMatrix
from skmtest._core.summary import ModelAccount, Tally, account_of
from skmtest._estimators.loci import choose_rule
from skmtest._types import Floats, Places
from skmtest.io._tables.numbers import unpack_neglog10, unpack_pvalues
from skmtest.io._tables.scan import Scan
from skmtest.multitest._methods import Method

_NO_ORDER = (
    "No gain is taken, because that needs all the tests in their natural order; see the warning."
)


@dataclass(frozen=True)
class FamilyOutcome:
    """What a method made of one family.

    The `threshold` of a stepwise method is its largest rejected p-value, or None.
    """

    n_tests: int
    threshold: float | None
    is_single_step: bool
    max_gap: float
    found: Tally
    by_bonferroni: Tally
    model: ModelAccount | None


class Adjusted(NamedTuple):
    """A family's adjusted p-values, the cluster of each of its hits, and what there is to say."""

    values: Floats
    labels: Places
    outcome: FamilyOutcome
    warnings: list[Warning]


@dataclass(frozen=True, eq=False)
class Family:
    """The tests of one family, with its part of the map and of the panel.

    `is_ordered` says whether tests that follow each other here did so in the study.
    """

    scan: Scan
    layout: Map | None
    panel: LazyMatrix | None
    is_ordered: bool

    def adjust(self, method: Method, options: Options) -> Adjusted:
        """Apply the method. This may run in another process, so warnings are handed back."""
        packed, alpha = self.scan.packed, options.alpha
        n_tests = options.n_tests or packed.size
        with method_warnings() as caught:
            if method.clustered:
                values, null = estimator_input(self.scan)
                estimator = self._estimator(method, options, null).fit(values)
                adjusted, reach = estimator.adjust(values), estimator.max_gap_
                threshold, model = getattr(estimator, "threshold_", None), account_of(estimator)
                if not self.is_ordered:
                    model = replace(model, explanation=(_NO_ORDER,))
            else:
                adjusted = skmtest.multipletests(
                    unpack_pvalues(packed), alpha, method.names[0], n_tests=options.n_tests
                )[1]
                reach, model = int(self.is_ordered), None
                threshold = alpha / n_tests if "bonferroni" in method.names else None

        rule = choose_rule(chromosome_starts(self.scan), self.layout, "auto", reach)
        hits, plain = np.flatnonzero(adjusted <= alpha), np.flatnonzero(packed <= alpha / n_tests)
        is_single_step = threshold is not None
        if not is_single_step and hits.size:
            threshold = float(unpack_pvalues(packed[hits]).max())
        found, by_bonferroni = (Tally.of(places, plain, rule) for places in (hits, plain))
        outcome = FamilyOutcome(
            n_tests, threshold, is_single_step, rule.max_gap, found, by_bonferroni, model
        )
        return Adjusted(adjusted, rule.label(hits), outcome, caught)

    def _estimator(self, method: Method, options: Options, null: str) -> Any:
        settings: dict[str, Any] = {"null": null}
        settings |= {"panel": self.panel} if self.is_ordered else {"model": "independent"}
        if self.layout is not None:
            settings |= {"positions": self.layout.positions, "max_gap": self.layout.max_gap}
        if self.layout is not None or self.is_ordered:
            settings["groups"] = self.scan.chrom
        if "cluster_fwer" in method.names:
            return skmtest.ClusterAwareFWER(options.alpha, k=options.k or 1, **settings)
        unit = options.unit or "both"
        return skmtest.ClusterAwareBH(options.alpha, unit=unit, fdp=options.fdp, **settings)


def estimator_input(scan: Scan) -> tuple[Floats, str]:
    """The values to give an estimator, and its `null`: logarithms only where p would underflow."""
    if not np.isfinite(scan.packed[scan.packed < 0]).any():
        return unpack_pvalues(scan.packed), "pvalue"
    depth = unpack_neglog10(scan.packed)
    zeros = np.isinf(depth)
    depth[zeros] = depth[~zeros].max() + 1
    return depth, "neglog10"
