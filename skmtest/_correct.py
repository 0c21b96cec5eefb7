"""From tests and their law to a result: the last step of every entry point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skmtest._core.features import Features
from skmtest._core.layout import Layout
from skmtest._core.options import generator
from skmtest._core.result import Result
from skmtest._core.runtime import warn
from skmtest._core.summary import Account
from skmtest._core.tests import Tests
from skmtest._dependence.correlation.columns import UnitColumns
from skmtest._dependence.correlation.laws import CopyLaws, MatrixLaws, fit_laws
from skmtest._dependence.correlation.sampler import ColumnTest, Sampler
from skmtest._dependence.model import CheckedModel, NoGain
from skmtest._design.column_tests import ColumnTests
from skmtest._design.structure import warn_of_structure
from skmtest._laws.table import Law
from skmtest._procedures.familywise import effective_n_tests
from skmtest._procedures.procedure import Classical, Discovery, Familywise, Laws, Procedure
from skmtest._types import Flags, Places
from skmtest.exceptions import ModelCheckWarning, SkmtestWarning

# Each contrast costs a product with the matrix, while the gain shrinks as they grow in number.
_MOST_CONTRASTS = 31


@dataclass(frozen=True)
class Sampling:
    """The options of the simulation that finds the law of cluster size."""

    window: int | str
    random_state: Any
    n_jobs: int | None


def correct(tests: Tests, procedure: Procedure, laws: Laws, *, up_to: float = 1.0) -> Result:
    """Apply a procedure. Where only the rejections matter, `up_to=alpha` saves work."""
    present, layout = tests.present, tests.layout
    law = laws(present)
    adjusted = procedure.adjust(tests.pvalues, law, laws, layout.rule(law.gap), up_to)
    account = account_for(procedure, law, layout, int(np.count_nonzero(present)))
    largest = float(tests.pvalues[adjusted <= procedure.alpha].max(initial=-1))
    if largest > (-1 if account.threshold is None else account.threshold):
        account = replace(account, threshold=largest)
    return Result(tests, adjusted, account)


def correct_given(
    tests: Tests, procedure: Procedure, *, model: NoGain | None = None, panel: Any = None
) -> Result:
    """Correct p-values that came without their data. The law is their own, or that of a `panel`."""
    layout = tests.layout
    if not procedure.uses_law:
        return correct(tests, procedure, no_laws(gap=int(model is None)))
    from skmtest._dependence.choice import fit_model  # scikit-learn is slow to import

    if layout.none_placed:
        model, panel = model or NoGain(), None
    sizes = np.diff(layout.starts, append=tests.packed.size)
    groups = np.arange(sizes.size, dtype=np.min_scalar_type(sizes.size)).repeat(sizes)
    rows = layout.of_placed(tests.pvalues)[None]
    chosen = fit_model(rows, model=model, panel=panel, null="pvalue", groups=groups)
    checked = CheckedModel(chosen.model, chosen.is_given, procedure.counts_errors)
    laws = checked.laws(tests.pvalues, layout)
    warn_of_limits(procedure, laws(tests.present), layout)
    return correct(tests, suited_to(procedure, layout), laws)


def correct_columns(
    tests: ColumnTests, features: Features, procedure: Procedure, laws: Laws
) -> Result:
    """Correct the tests of a matrix's columns."""
    family = as_family(tests, features)
    if procedure.uses_law:
        warn_of_limits(procedure, laws(family.present), features.layout)
    return correct(family, suited_to(procedure, features.layout), laws)


def as_family(tests: ColumnTests, features: Features) -> Tests:
    """The tests under their names and with their effects, and any warning on them as a whole."""
    is_test = ~np.isnan(tests.packed)
    if (lost := tests.moments.varies & ~is_test).any():
        warn(
            f"{lost.sum()} column(s) vary but have no p-value, first column {lost.argmax()}, and "
            "are never selected. If missing values leave them too few samples or classes, fill "
            "those with SimpleImputer.",
            SkmtestWarning,
        )
    labels, notes = features.labels, tests.notes
    if (effects := tests.effects) is not None:
        sizes, errors = (
            np.where(is_test, part, np.nan) for part in (effects.sizes, effects.errors)
        )
        labels = labels.assign(effect=sizes, standard_error=errors)
        notes = (*notes, f"Effect: {effects.meaning}")
    family = Tests(tests.packed, features.layout, labels, notes)
    warn_of_structure(tests, family.inflation)
    return family


def laws_of_columns(
    tests: ColumnTests, features: Features, procedure: Procedure, sampling: Sampling
) -> Laws:
    """The law of any subset of these columns, which holds for every trait with their adjustment."""
    if not procedure.uses_law:
        return no_laws()
    starts = features.layout.starts
    if features.has_channels and sampling.window == "auto" and not procedure.counts_clusters:
        # Channels are alike at each time, however far apart their columns lie.
        starts, sampling = starts[:1], replace(sampling, window="all")
    found, present = _find_laws(tests, starts, procedure, sampling), ~np.isnan(tests.packed)
    whole = found.law(present, starts)

    def law_of(subset: Flags) -> Law:
        return whole if np.array_equal(subset, present) else found.law(subset, starts)

    return law_of


def _find_laws(
    tests: ColumnTests, starts: Places, procedure: Procedure, sampling: Sampling
) -> MatrixLaws | CopyLaws:
    matrix, window = tests.matrix, sampling.window
    if tests.n_contrasts is None or tests.n_contrasts > _MOST_CONTRASTS:
        explanation = (
            "With this test only adjacent copies of a column count as one; a measured trait "
            f"(f_regression), or up to {_MOST_CONTRASTS + 1} classes (f_classif), gains more."
        )
        gap = 1 if isinstance(window, str) else max(window, 1)
        return CopyLaws.find(matrix, tests.packed, starts, gap, explanation)
    columns = UnitColumns(matrix, tests.moments, tests.adjustment)
    rng = generator(sampling.random_state)
    return fit_laws(
        Sampler(columns, ColumnTest(tests.n_contrasts, tests.two_sided), rng, sampling.n_jobs),
        starts,
        window,
        counts_clusters=procedure.counts_clusters,
        counts_errors=procedure.counts_errors,
    )


def account_for(procedure: Procedure, law: Law, layout: Layout, n_given: int) -> Account:
    """What can be said of a correction before any p-value is seen."""
    n_tests, alpha = procedure.family_size(n_given), procedure.alpha
    threshold = procedure.fixed_threshold(n_tests, law)
    explanation, details, effective = law.explanation, law.details, None
    if isinstance(procedure, Classical):
        explanation, details = (procedure.explanation,), ()
    else:
        is_familywise = threshold is not None and not procedure.counts_errors
        level = threshold if is_familywise else Familywise(alpha).fixed_threshold(n_tests, law)
        effective = effective_n_tests(level or 0.0, alpha, n_tests)
    if procedure.counts_errors and not law.count_tables:
        details += ("Cluster sizes are in doubt, so the cut-off allows for the worst",)
    return Account(
        procedure.rate(layout.in_base_pairs),
        alpha,
        n_tests,
        layout.rule(law.gap).max_gap,
        threshold,
        threshold is not None,
        effective,
        procedure.top_factor(max(n_tests, 1)),
        explanation,
        details,
    )


def no_laws(gap: int = 1) -> Laws:
    """For a procedure that uses none. Rejections at most `gap` apart form a cluster."""

    def law_of(present: Flags) -> Law:
        return Law.unknown(gap)

    return law_of


def suited_to(procedure: Procedure, layout: Layout) -> Procedure:
    """Count tests alone where none has a position."""
    if isinstance(procedure, Discovery) and layout.none_placed:
        return replace(procedure, unit="test")
    return procedure


def warn_of_limits(procedure: Procedure, law: Law, layout: Layout) -> None:
    """Say where the procedure cannot do in full what it was asked to."""
    if suited_to(procedure, layout) != procedure:
        warn(
            "No test has a position, so the false share is held over tests only, and not "
            "over loci. Give the positions to count loci.",
            SkmtestWarning,
        )
    # Counting false tests needs the whole law of cluster size, not only its mean.
    if procedure.counts_errors and law.local and not law.count_tables:
        warn(
            "The model does not describe how these tests cluster, so the cut-off allows for "
            "the worst cluster size, and may be far stricter than needed. The verbose summary "
            "gives the cause.",
            ModelCheckWarning,
        )
