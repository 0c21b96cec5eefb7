"""The path that every entry point ends on: tests, their law and a procedure give findings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.features import Features, with_places
from skmtest._core.findings import Findings, Report
from skmtest._core.layout import Layout, groups_of_placed, read_positions, validate_max_gap
from skmtest._core.matrix import holds_calls
from skmtest._core.names import match_columns
from skmtest._core.options import generator, validate_choice, validate_count, validate_probability
from skmtest._core.pvalues import Null, is_named, to_packed
from skmtest._core.runtime import warn
from skmtest._core.tests import Tests
from skmtest._core.wording import option
from skmtest._dependence.correlation.columns import columns_for_law
from skmtest._dependence.correlation.laws import CopyLaws, MatrixLaws, fit_laws, pays_to_cross
from skmtest._dependence.correlation.patches import PatchLaws
from skmtest._dependence.correlation.sampler import ColumnTest, Sampler
from skmtest._dependence.model import CheckedModel, NoGain
from skmtest._design.column_tests import ColumnTests
from skmtest._design.structure import warn_of_structure
from skmtest._laws.table import Law
from skmtest._procedures.familywise import effective_n_tests
from skmtest._procedures.methods import MAX_TESTS, find_method
from skmtest._procedures.procedure import Classical, Discovery, Familywise, Laws, Procedure
from skmtest._types import Flags, Floats, Integers, Places
from skmtest.exceptions import ModelCheckWarning, SkmtestWarning

# Each contrast costs a product with the matrix, while the gain shrinks as they grow in number.
_MOST_CONTRASTS = 31
_OWNERS = {"k": ("cluster_fwer", "cluster_holm"), "unit": ("cluster_bh",), "fdp": ("cluster_bh",)}


@dataclass(frozen=True)
class Sampling:
    """The options of the simulation that finds the law of cluster size."""

    window: int | str
    random_state: Any
    n_jobs: int | None


def read_procedure(
    method: Any,
    alpha: Any,
    *,
    k: Any = 1,
    unit: Any = "both",
    fdp: Any = None,
    n_tests: Any = None,
    panel: object = None,
    model: object = None,
) -> Procedure:
    """Check a method and its options, and refuse those that it would ignore."""
    validate_probability("alpha", alpha, 0.05)
    found = find_method(method)
    validate_count("k", k, 1)
    validate_choice("unit", unit, ("both", "test", "cluster"))
    if fdp is not None:
        validate_probability("fdp", fdp, 0.1, zero=True)
    given = {"k": k != 1, "unit": unit != "both", "fdp": fdp is not None}
    refuse_unused(method, [name for name, is_given in given.items() if is_given])
    if n_tests is not None:
        if found.estimates:
            raise ValueError(
                f"{method} learns {found.estimates} from the whole family, so it cannot take "
                f"{option('n_tests')}. Pass the whole table, or use {option('method', 'holm')} or "
                "fdr_bh."
            )
        validate_count("n_tests", n_tests, 1, MAX_TESTS)
    if not found.clustered:
        if panel is not None or model is not None:
            raise ValueError(
                f"{method} makes no use of {option('model' if panel is None else 'panel')}. Drop "
                f"it, or pass {option('method', 'cluster_fwer')} or cluster_bh."
            )
        return Classical(alpha, found, n_tests)
    if "cluster_bh" in found.names:
        return Discovery(alpha, unit, fdp)
    return Familywise(alpha, k, steps_down="cluster_holm" in found.names)


def refuse_unused(method: str, names: list[str]) -> None:
    """Refuse any of these options that belongs to other methods."""
    for name in names:
        if find_method(method).names[0] not in (owners := _OWNERS[name]):
            raise ValueError(
                f"{option(name)} does not apply to {method}. Drop it, or pass "
                f"{option('method', owners[0])}."
            )


def adjust_pvalues(
    pvalues: Floats, layout: Layout, procedure: Procedure, laws: Laws, up_to: float
) -> tuple[Floats, Law]:
    """The adjusted p-values, of which those above `up_to` may be too large, and their law."""
    law, procedure = laws(~np.isnan(pvalues)), _without_loci_if_unplaced(procedure, layout)
    return procedure.adjust(pvalues, law, laws, layout.rule(law.gap), up_to), law


def correct(tests: Tests, procedure: Procedure, laws: Laws, *, up_to: float = 1.0) -> Findings:
    """Apply a procedure. Where only the rejections matter, `up_to=alpha` saves work."""
    adjusted, law = adjust_pvalues(tests.pvalues, tests.layout, procedure, laws, up_to)
    report = report_for(procedure, law, tests.layout, int(np.count_nonzero(tests.present)))
    largest = float(tests.pvalues[adjusted <= procedure.alpha].max(initial=-1))
    if largest > (-1 if report.threshold is None else report.threshold):
        report = replace(report, threshold=largest)
    return Findings(tests, adjusted, report)


@dataclass(frozen=True, eq=False)
class Dependence:
    """What is fitted to tests that came without their data: their own model, or a panel's.

    Attributes
    ----------
    checked
        The model, which a procedure that uses no law may lack.
    null, alternative
        How values turn into p-values.
    groups, positions
        For the tests' labels. The groups may be those that a given model brought.
    """

    layout: Layout
    checked: CheckedModel | None
    null: Null
    alternative: str
    groups: Any
    positions: Floats | None

    @classmethod
    def fit(
        cls,
        rows: Floats,
        procedure: Procedure,
        X: Any = None,
        *,
        layout: Layout | None = None,
        groups: Any = None,
        positions: Any = None,
        max_gap: Any = "auto",
        null: Any = "pvalue",
        alternative: str = "auto",
        **model: Any,
    ) -> Dependence:
        """Fit the families in `rows`, from the input `X`. `model` is as in `fit_model`.

        A `layout` takes the place of the groups, the positions and the gap.
        """
        validate_max_gap(max_gap)
        n_tests, own = rows.shape[1], model.get("model")
        # Tests that have no order form no clusters, whatever the procedure.
        checked = CheckedModel(own, True, False) if isinstance(own, NoGain) else None
        positions = read_positions(match_columns(positions, X, "positions"), n_tests)
        groups = match_columns(groups, X, "groups")
        places = positions if layout is None else layout.positions
        runs = groups_of_placed(groups, positions)
        if procedure.uses_law or not is_named(null, "pvalue"):
            from skmtest._dependence.choice import fit_model  # scikit-learn is slow to import

            if layout is not None:
                sizes = np.diff(layout.starts, append=n_tests)
                runs = np.arange(sizes.size, dtype=np.min_scalar_type(sizes.size)).repeat(sizes)
            unplaced = np.zeros(1, bool) if places is None else np.isnan(places)
            if unplaced.all() or not procedure.uses_law:
                model |= {"model": own if isinstance(own, NoGain) else NoGain(), "panel": None}
            elif unplaced.any():
                rows = np.where(unplaced, np.nan, rows)
            del unplaced
            chosen = fit_model(rows, X, null=null, alternative=alternative, groups=runs, **model)
            null, alternative, runs = chosen.null, chosen.alternative, chosen.groups
            if procedure.uses_law:
                checked = CheckedModel(chosen.model, chosen.is_given, procedure.counts_errors)
        statistic = getattr(getattr(null, "dist", None), "name", "")
        if alternative == "two-sided" and statistic in ("chi2", "f", "chi"):
            warn(
                f"A two-sided test of a {statistic} statistic rejects values near 0 as "
                "well. The usual test is alternative='greater'.",
                SkmtestWarning,
            )
        if layout is None:
            layout = Layout.read(n_tests, runs, positions, max_gap)
            groups = runs if groups is None else groups
        return cls(layout, checked, null, alternative, groups, positions)

    def own_packed(self, values: Floats) -> Floats:
        """The packed p-values of some values, in memory that is not theirs."""
        packed = to_packed(values, self.null, self.alternative)
        return packed.copy() if packed is values else packed

    def tests(self, packed: Floats, names: pd.Index | None) -> Tests:
        """One family, with its labels."""
        labels = pd.DataFrame(index=range(packed.size) if names is None else names)
        return Tests(packed, self.layout, with_places(labels, self.groups, self.positions))

    def laws(self, pvalues: Floats) -> Laws:
        """The law of any subset of these tests, once they are checked against the model."""
        return no_laws() if self.checked is None else self.checked.laws(pvalues, self.layout)

    def correct(self, tests: Tests, procedure: Procedure) -> Findings:
        """Correct a family under this dependence."""
        return correct_family(tests, procedure, self.laws(tests.pvalues))


def correct_family(family: Tests, procedure: Procedure, laws: Laws) -> Findings:
    """Correct a family, and say where the procedure falls short."""
    warn_of_limits(procedure, laws(family.present), family.layout)
    return correct(family, procedure, laws)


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
    warn_of_structure(tests)
    notes, further = tests.notes, dict[str, Any]()
    if (effects := tests.effects) is not None:
        for name, values in {"effect": effects.sizes, "standard_error": effects.errors}.items():
            is_clean = np.isnan(values[~is_test]).all()
            further[name] = values if is_clean else np.where(is_test, values, np.nan)
        notes = (*notes, f"Effect: {effects.meaning}")
    if "effect_allele" in features.labels and holds_calls(tests.matrix):
        further["effect_allele_frequency"], further["n"] = tests.frequencies_and_calls()
        if effects is not None and effects.is_log_odds:
            with np.errstate(over="ignore"):
                further["odds_ratio"] = np.exp(further["effect"])
    own = {name: column.array for name, column in features.labels.items()}
    labels = pd.DataFrame(own | further, features.labels.index, copy=False)
    return Tests(tests.packed, features.layout, labels, notes)


def laws_of_columns(
    tests: ColumnTests, features: Features, procedure: Procedure, sampling: Sampling
) -> Laws:
    """The law of any subset of these columns, which holds for every trait with their adjustment."""
    if not procedure.uses_law:
        return no_laws()
    starts, edges = features.layout.starts, features.layout.edges
    is_whole = isinstance(sampling.window, str) and not procedure.counts_clusters
    if edges is not None or (features.has_channels and is_whole):
        # Channels are alike at each time, and images in distant parts, wherever their columns lie.
        starts, sampling = starts[:1], replace(sampling, window="all")
    found, starts = _find_laws(tests, starts, edges, procedure, sampling)
    present = ~np.isnan(tests.packed)
    whole = found.law(present, starts)

    def law_of(subset: Flags) -> Law:
        return whole if np.array_equal(subset, present) else found.law(subset, starts)

    return law_of


def _find_laws(
    tests: ColumnTests,
    starts: Places,
    edges: Integers | None,
    procedure: Procedure,
    sampling: Sampling,
) -> tuple[MatrixLaws | PatchLaws | CopyLaws, Places]:
    """The laws, and the starts of the groups that cut their clusters."""
    matrix, window = tests.matrix, sampling.window
    if tests.n_contrasts is None or tests.n_contrasts > _MOST_CONTRASTS:
        explanation = (
            "With this test only adjacent copies of a column count as one; a measured trait "
            f"(f_regression), or up to {_MOST_CONTRASTS + 1} classes (f_classif), gains more."
        )
        gap = 1 if isinstance(window, str) else max(window, 1)
        return CopyLaws.find(matrix, tests.packed, starts, gap, explanation), starts
    columns = columns_for_law(matrix, tests.moments, tests.adjustment)
    rng = generator(sampling.random_state)
    sampler = Sampler(columns, ColumnTest(tests.n_contrasts, tests.two_sided), rng, sampling.n_jobs)
    if edges is not None and procedure.counts_clusters and sampler.can_draw:
        return PatchLaws.draw(sampler, edges), starts
    how = {"counts_clusters": procedure.counts_clusters, "counts_errors": procedure.counts_errors}
    # Only a file's chromosomes are crossed, and only for the chance of any false rejection.
    may_cross = holds_calls(matrix) and window == "auto" and not any(how.values())
    if may_cross and sampler.can_draw and pays_to_cross(sampler, starts):
        starts, window = starts[:1], "all"
    return fit_laws(sampler, starts, window, **how), starts


def report_for(procedure: Procedure, law: Law, layout: Layout, n_given: int) -> Report:
    """What can be said of a correction before any p-value is seen."""
    procedure = _without_loci_if_unplaced(procedure, layout)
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
    return Report(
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


def _without_loci_if_unplaced(procedure: Procedure, layout: Layout) -> Procedure:
    """Count tests alone where none has a position."""
    if isinstance(procedure, Discovery) and layout.none_placed:
        return replace(procedure, unit="test")
    return procedure


def warn_of_limits(procedure: Procedure, law: Law, layout: Layout) -> None:
    """Say where the procedure cannot do in full what it was asked to."""
    if _without_loci_if_unplaced(procedure, layout) != procedure:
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
