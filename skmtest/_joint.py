"""One error rate over many traits.

Exceedances cluster along the columns, and across correlated traits. The extremal index of the whole
family is taken to be the product of those two, as it is for copies and for smooth fields.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skmtest._core.findings import Findings
from skmtest._core.layout import Layout
from skmtest._core.matrix import column_moments
from skmtest._core.options import generator
from skmtest._core.tests import Tests
from skmtest._core.wording import option
from skmtest._correct import Sampling, correct
from skmtest._dependence.correlation.columns import UnitColumns
from skmtest._dependence.correlation.laws import safe_table
from skmtest._dependence.correlation.sampler import ColumnTest, Draws, Sampler, spread_anchors
from skmtest._design.column_tests import ColumnTests
from skmtest._design.design import Design
from skmtest._laws.table import LEVELS, Law, LawTable
from skmtest._procedures.procedure import Laws, Procedure
from skmtest._types import Flags, Floats, Places

# Draws around this many traits give their extremal index to about 1%.
_ANCHORS = 4096


@dataclass(frozen=True, eq=False)
class Family:
    """One trait's tests of the `columns` of X, their law, and the trait as `scores_of` gives it."""

    tests: Tests
    laws: Laws
    columns: Places | slice
    scores: Floats


def check_joint(procedure: Procedure, pool: object) -> None:
    """Refuse what cannot hold one error rate over traits."""
    if not procedure.holds_any_error:
        raise ValueError(
            f"{option('joint', True)} needs a method that holds the chance of any false rejection: "
            f"cluster_holm or cluster_fwer with {option('k', 1)}, or holm or bonferroni."
        )
    if pool:
        raise ValueError(
            f"{option('joint', True)} cannot be used with {option('pool', True)}. Leave it out, "
            f"and divide {option('alpha')} by the number of traits."
        )


def scores_of(tests: ColumnTests, design: Design, rows: Places, n_samples: int) -> Floats:
    """What a trait's tests multiply each column with, and 0 for the samples not in its `rows`.

    Two traits' statistics are correlated as these are, so samples that they do not share count for
    nothing. It is all 0 where the test is no such product, and the trait then stands alone.
    """
    scores, adjustment = np.zeros(n_samples), tests.adjustment
    if adjustment is None or not (design.trait.is_single and adjustment.centres):
        return scores
    rows = rows if design.reduction is None else rows[design.reduction.firsts]
    if tests.residuals is not None:
        scores[rows] = tests.residuals.tested[:, 0]
    elif (risks := adjustment.risks) is not None:
        scores[rows] = design.trait.values - risks
    else:
        scores[rows] = adjustment.directions_of(design.tested)[:, 0]
    return scores


def correct_jointly(
    families: Sequence[Family],
    n_columns: int,
    procedure: Procedure,
    sampling: Sampling,
    two_sided: bool,
) -> Iterator[Findings]:
    """Correct all the tests as one family, and give each trait its part."""
    edges = np.cumsum([0, *(family.tests.packed.size for family in families)])
    parts = [slice(*edges[at : at + 2]) for at in range(len(families))]
    of_traits = np.ones(LEVELS.size)
    if procedure.uses_law:
        of_traits = _index_of_traits([one.scores for one in families], sampling, two_sided)

    def law_of(present: Flags) -> Law:
        laws, sizes, traits_with = [], [], np.zeros(n_columns, np.int32)
        for family, part in zip(families, parts, strict=True):
            laws.append(family.laws(present[part]))
            sizes.append(np.count_nonzero(present[part]))
            traits_with[family.columns] += present[part]
        # Only a column that every trait has is known to gain from the others.
        total = max(sum(sizes), 1)
        shared = len(laws) * np.count_nonzero(traits_with == len(laws)) / total
        own = np.array([law.table.extremal_index(LEVELS) for law in laws])
        index = np.average(own, axis=0, weights=sizes if any(sizes) else None)
        index *= shared * of_traits + 1 - shared
        table = LawTable.of_index(index)
        gap, is_local = (
            len(laws) * (max(law.gap for law in laws) + 1),
            all(law.local for law in laws),
        )
        return Law(table, (), gap, is_local)

    packed = np.concatenate([family.tests.packed for family in families])
    whole = correct(Tests(packed, Layout(np.zeros(1, np.intp))), procedure, law_of)
    worth = len(families) * np.interp(
        np.log(max(whole.report.threshold or 0, LEVELS[0])), np.log(LEVELS), of_traits
    )
    gain = f"By their correlation, the {len(families):,} traits count as {worth:,.1f}."
    for family, part in zip(families, parts, strict=True):
        law = family.laws(family.tests.present)
        report = replace(
            whole.report, max_gap=family.tests.layout.rule(law.gap).max_gap, n_traits=len(families)
        )
        if procedure.uses_law:
            report = replace(report, explanation=(*law.explanation, gain), details=law.details)
        yield Findings(family.tests, whole.adjusted[part].copy(), report)


def _index_of_traits(scores: list[Floats], sampling: Sampling, two_sided: bool) -> Floats:
    """E[1 / M] over the traits at `LEVELS`, with a null column of X in the role of the response."""
    matrix = np.column_stack(scores)
    matrix = matrix[matrix.any(axis=1)]
    if not matrix.size:
        return np.ones(LEVELS.size)
    columns, rng = UnitColumns(matrix, column_moments(matrix)), generator(sampling.random_state)
    sampler = Sampler(columns, ColumnTest(1, two_sided), rng, sampling.n_jobs)
    if not sampler.can_draw:
        return np.ones(LEVELS.size)
    anchors, weights = spread_anchors(columns.usable, _ANCHORS, rng)
    bounds = np.zeros(_ANCHORS, np.intp), np.full(_ANCHORS, len(scores))
    draws = Draws.joined(sampler.draw(anchors, *bounds, LEVELS))
    index = safe_table(draws.counts(np.arange(_ANCHORS), *bounds), weights).extremal_index(LEVELS)
    return 1 - columns.usable.mean() * (1 - index)
