"""The design of a study: what is tested, what is adjusted for, and on which rows.

The trait, the covariates, the subjects, a formula and a contrast are ways to spell that.
`association` says which test a column then gets.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmtest._core.matrix import Matrix, looks_like_genotypes
from skmtest._core.runtime import warn
from skmtest._core.wording import option, y_name
from skmtest._design.adjustment import (
    Adjustment,
    adjustment_without_constant,
    among_relatives,
    fit_adjustment,
)
from skmtest._design.analysis import Analysis
from skmtest._design.counts import Counts, LogCounts, Trend, warn_of_raw_counts
from skmtest._design.covariates import LEAST_FREEDOM, as_numeric
from skmtest._design.least_squares import adjusted_contrasts
from skmtest._design.linear_model import LinearModel
from skmtest._design.loco import Loco
from skmtest._design.samples import kinship_among
from skmtest._design.subjects import ReducedMatrix, Reduction, Subjects
from skmtest._design.traits import Trait
from skmtest._types import Floats, Places
from skmtest.exceptions import InvalidPValueWarning

_WITHIN = "a trait that varies within subjects"
_NOTHING_TO_LEAVE_OUT = (
    "All markers are on one chromosome or in one group, so the kinship comes from those that are "
    "tested. A strong locus then loses some power"
)

# The least share of cases for a linear mixed model. Among siblings with rare alleles and a
# heritable class, the error rate was near alpha at this share, and twice alpha at 27%.
_LEAST_CASE_SHARE = 0.4
# There, log-normal traits gave 1.5 times alpha at a skew just above this, and 5 times at the most
# skewed, since whole families were outliers. Below this heritability, families hardly matter.
_MOST_INHERITED_SKEW = 2.0
_LEAST_HERITABILITY = 0.1
# Fewer cases than this for each covariate leave the risks of a logistic model too uncertain.
_CASES_PER_COVARIATE = 5


class SexLinked(NamedTuple):
    """The `columns` of X or Y, and the design of the `rows` that test them, if there is any."""

    name: str
    columns: Places
    rows: Places
    design: Design | None


@dataclass(frozen=True, eq=False)
class Design:
    """The null model of one trait, on rows of its own. `associate` sets a matrix against it.

    Attributes
    ----------
    trait, tested
        The trait, and its columns as the rows have them. For pairs and slopes within subjects, only
        the latter has a row for each.
    reduction
        From samples to rows, if they differ.
    effects_from
        The design that estimates the effects, if this one only tests them.
    loco
        The groups, if each is tested with the kinship of the others. The `adjustment` then has
        that of all, and gives the law. It takes more out of the columns, which is the safe side.
    of_genotypes
        Whether the columns are allele counts of independent samples, and not measurements.
    counts, trend
        For sequencing counts, their depths and, once the columns are fitted, their weights.
    margin
        As in `ClassWeights`, if the `adjustment` weighs the classes.
    sex_linked
        The chromosomes that are tested again, each with a design of its own.
    """

    trait: Trait
    tested: Floats
    adjustment: Adjustment
    analysis: Analysis
    reduction: Reduction | None = None
    effects_from: Design | None = None
    notes: tuple[str, ...] = ()
    n_jobs: int | None = None
    loco: Loco | None = None
    of_genotypes: bool = False
    counts: Counts | None = None
    trend: Trend | None = None
    margin: float = 0.0
    sex_linked: tuple[SexLinked, ...] = ()

    @property
    def columns_respond(self) -> bool:
        """Whether each column is the response of a linear model. If not, the trait is."""
        as_trait = self.adjustment.is_mixed or self.analysis.null == "permutation"
        return not (self.of_genotypes or as_trait)

    @property
    def tests_mean(self) -> bool:
        """Whether the rows' mean is tested against 0, as in one sample or for pairs."""
        return not self.adjustment.centres and self.adjustment.subjects is None

    @property
    def is_plain_classes(self) -> bool:
        """Whether all differences between classes are tested, and counts need no weights."""
        return bool(self.trait.classes) and self.trait.coding is None and self.trend is None

    @cached_property
    def model(self) -> LinearModel:
        """The columns as the response, without any relatives or risks."""
        adjustment = self.adjustment
        if adjustment.is_mixed or adjustment.risks is not None:
            adjustment = Adjustment(adjustment.covariates)
        precision = None if self.trend is None else self.trend.precision
        return LinearModel(adjustment, adjusted_contrasts(self.tested, adjustment), precision)

    def for_sums(self) -> Design:
        """The design for sums of standardized columns, which are no counts and have no prior."""
        analysis = replace(self.analysis, moderate=False, counts=False)
        other = self.effects_from and self.effects_from.for_sums()
        return replace(self, analysis=analysis, counts=None, trend=None, effects_from=other)

    def for_windows(self, origins: Places) -> Design:
        """The design for windows, each of which is in the group of its column in `origins`."""
        return (
            self if self.loco is None else replace(self, loco=replace(self.loco, origins=origins))
        )

    def parts(self) -> Iterator[tuple[Places, Design]]:
        """Under `loco`, each run of columns with its own design, fitted when it is asked for."""
        assert self.loco is not None
        whole = self.adjustment
        for places, kinship in self.loco.parts():
            own = among_relatives(
                whole.covariates, kinship, self.trait.values, logistic=whole.risks is not None
            )
            del kinship
            yield places, replace(self, adjustment=replace(own, notes=whole.notes), loco=None)

    def values_of(self, matrix: Matrix) -> Matrix:
        """The samples' values on the scale on which they are tested."""
        return matrix if self.counts is None else LogCounts(matrix, self.counts)

    def rows_of(self, matrix: Matrix) -> Matrix:
        """The rows to test, from a matrix of samples."""
        values = self.values_of(matrix)
        return values if self.reduction is None else self.reduction.rows_of(values)

    @property
    def shares_columns(self) -> bool:
        """Whether other traits of these samples and covariates have the same adjusted columns."""
        is_linear = self.adjustment.whitener is None and self.trait.is_single
        return is_linear and self.reduction is None and not self.analysis.moderate

    @classmethod
    def fit(
        cls,
        matrix: Matrix,
        trait: Trait | None,
        analysis: Analysis,
        *,
        covariates: Any = None,
        subjects: Any = None,
        kinship: Any = None,
        names: pd.Index | None = None,
        starts: Places | None = None,
    ) -> Design:
        """Fit the null model, and say where it cannot be trusted. `names` are the samples'.

        Without a trait, each column's mean is tested against 0. Groups begin at `starts`.
        """
        analysis.check_suits(matrix, trait, kinship)
        n_samples, found = matrix.shape[0], None
        of_genotypes = not analysis.moderate and looks_like_genotypes(matrix)
        if trait is None or subjects is not None:
            covariates = as_numeric(covariates, n_samples)
        if subjects is not None:
            found = Subjects.read(subjects, trait or Trait(np.ones(n_samples)), covariates, names)

        if trait is None:
            _refuse_without_intercept("a test of means", kinship, analysis.null)
            design = _of_one_sample(n_samples, found, covariates, analysis)
        elif found is None:
            known = covariates, kinship, names, starts, of_genotypes
            design = _of_independent(matrix, trait, analysis, *known)
        elif found.is_within:
            _refuse_without_intercept(_WITHIN, kinship, analysis.null)
            design = _within_subjects(found, covariates, analysis)
        else:
            cells, firsts = found.cells, found.cells.firsts
            design = _of_independent(
                ReducedMatrix(matrix, cells),
                found.trait,
                analysis,
                None if covariates is None else cells.covariates_of(covariates),
                kinship_among(kinship, firsts, n_samples, names),
                None if names is None else names[firsts],
                starts,
                of_genotypes,
            )
            design = replace(design, reduction=cells, notes=(*found.describe("between subjects"),))

        if design.trait.coding is not None and design.model.freedom < 1:
            raise ValueError(
                "The design has as many terms as samples, which leaves none to show the error. An "
                "interaction needs several samples in some combination of its classes. Drop a term."
            )
        if analysis.alternative != "two-sided" and (size := design.model.contrasts.shape[1]) > 1:
            raise ValueError(
                f"{option('alternative', analysis.alternative)} needs one effect with a sign, but "
                f"{size} are tested together. Choose two classes with {option('contrast', '')}, or "
                "test both sides."
            )
        if trait is not None and analysis.counts:
            counts = Counts.read(matrix, trait.smallest_class)
            if not trait.classes and not trait.meaning:
                meaning = "the column's change for one unit of the trait"
                design = replace(design, trait=replace(design.trait, meaning=meaning))
            return replace(design, counts=counts, notes=(*design.notes, *counts.describe()))
        if not of_genotypes:
            warn_of_raw_counts(matrix)
        return design


def _of_independent(
    matrix: Matrix,
    trait: Trait,
    analysis: Analysis,
    covariates: Any,
    kinship: Any,
    names: pd.Index | None,
    starts: Places | None,
    of_genotypes: bool,
) -> Design:
    trait, null = trait.contrasted(analysis.contrast), analysis.null
    asked = {"kinship": kinship is not None, option("null", "permutation"): null == "permutation"}
    for name, is_asked in asked.items():
        if is_asked and not trait.is_single:
            found = f"has {len(trait.classes)} classes" if trait.classes else "has several parts"
            raise ValueError(
                f"{name} needs a measurement or two classes, but {y_name()} {found}. Test one "
                "class against the rest or, if they are ordered, test their numbers "
                "(f_regression)."
            )
    loco = Loco.read(kinship, matrix, starts)
    adjustment = fit_adjustment(
        matrix,
        trait.values if trait.is_single else None,
        covariates=covariates,
        kinship=kinship if loco is None else loco.whole(),
        logistic=null != "normal" and (of_genotypes or any(asked.values())),
        names=names,
        tested=(trait.columns, trait.other_columns),
    ).also_for(trait.other_columns)
    if adjustment.heritability is not None and adjustment.risks is None:
        _warn_of_mixed_model(trait, adjustment.heritability)
    if adjustment.risks is not None:
        _warn_of_few_cases(trait, adjustment.basis.shape[1] - 1)
    if isinstance(kinship, str) and kinship == "loco":
        note = _NOTHING_TO_LEAVE_OUT if loco is None else loco.note
        adjustment = replace(adjustment, notes=(*adjustment.notes, note))
    return Design(trait, trait.columns, adjustment, analysis, loco=loco, of_genotypes=of_genotypes)


def _of_one_sample(
    n_samples: int, found: Subjects | None, covariates: pd.DataFrame | None, analysis: Analysis
) -> Design:
    """The mean of the samples, or of the subjects, at the mean of the covariates."""
    kind = "one sample, whose mean is tested against 0"
    cells = None if found is None else found.cells
    n_rows = n_samples if cells is None else cells.n_rows
    if n_rows < LEAST_FREEDOM:
        raise ValueError(f"A test of means needs {LEAST_FREEDOM} samples, but X has {n_rows}.")
    if covariates is not None:
        covariates = covariates if cells is None else cells.covariates_of(covariates)
        covariates = (covariates - covariates.mean()) * (covariates.nunique() > 1)
    ones = Trait(np.ones(n_rows), meaning="the column's mean").contrasted(analysis.contrast)
    adjustment = adjustment_without_constant(covariates, n_rows)
    notes = [f"Design: {kind}"] if found is None else found.describe(kind)
    return Design(ones, ones.columns, adjustment, analysis, cells, notes=(*notes,))


def _within_subjects(
    found: Subjects, covariates: pd.DataFrame | None, analysis: Analysis
) -> Design:
    """The cells, less their subjects' means; or one sample of the subjects' own slopes."""
    trait = found.compared.contrasted(analysis.contrast)

    def design(reduction: Reduction, tested: Floats, kind: str) -> Design:
        reduced = None if covariates is None else reduction.covariates_of(covariates)
        subjects = reduction.subject if reduction.contrasts is None else None
        adjustment = adjustment_without_constant(reduced, reduction.n_rows, subjects, tested)
        adjustment = replace(adjustment, of_changes=True).also_for(trait.other_columns)
        if adjustment.freedom <= adjustment.directions_of(tested).shape[1]:
            raise ValueError(
                "Within subjects, the trait and the covariates leave no sample to show the error. "
                "Use fewer covariates or conditions."
            )
        if not adjustment.directions_of(tested).size:
            raise ValueError(
                f"The subjects and the covariates explain {y_name()} in full. Leave {y_name()} "
                "out of the covariates, and compare classes that occur within the same subjects."
            )
        notes = (*found.describe(kind),)
        return Design(trait, tested, adjustment, analysis, reduction, notes=notes)

    is_paired, ones = trait.is_single and bool(trait.classes), np.ones((found.n_subjects, 1))
    # Each count has a weight of its own, which a difference of two would lose.
    if is_paired and not analysis.counts:
        return design(found.slopes(trait), ones, "paired")
    kind = f"{len(trait.classes)} conditions" if trait.classes else "a measured trait"
    pooled = design(
        found.cells, trait.columns, "paired" if is_paired else f"{kind} within subjects"
    )
    if trait.classes or not trait.is_single or analysis.null == "normal" or analysis.counts:
        return pooled
    # Subjects differ in their slopes, and errors follow each other in time. So each counts once.
    slopes = design(
        found.slopes(trait), ones, f"{kind} within subjects, tested by each one's slope"
    )
    return replace(slopes, effects_from=pooled)


def _refuse_without_intercept(what: str, kinship: object, null: str) -> None:
    if kinship is not None:
        raise ValueError(
            f"kinship cannot be used with {what}: it models a trait that relatives share. Leave it "
            "out or, if subjects are related, keep one of each family."
        )
    if null == "permutation":
        raise ValueError(
            f"{option('null', 'permutation')} cannot be used with {what}: flipping the signs of n "
            f"subjects gives no p-value below 2 ** (1 - n). Use {option('null', 'auto')}."
        )


def _warn_of_few_cases(trait: Trait, n_covariates: int) -> None:
    rarer = np.bincount(trait.codes).min()
    if rarer < _CASES_PER_COVARIATE * n_covariates:
        warn(
            f"The smaller class has {rarer} samples for {n_covariates} covariates, too few to "
            "estimate the risks well, so p-values may be too small. Use at most one covariate "
            f"for {_CASES_PER_COVARIATE} such samples.",
            InvalidPValueWarning,
        )


def _warn_of_mixed_model(trait: Trait, heritability: float) -> None:
    if (
        trait.classes
        and (share := np.bincount(trait.codes).min() / trait.values.size) < _LEAST_CASE_SHARE
    ):
        warn(
            f"{y_name(title=True)} has two classes, one with {share:.0%} of the samples, and "
            f"{option('null', 'normal')} treats them as a measurement. Among relatives, p-values "
            f"may then be too small. Use {option('null', 'auto')}, which fits a logistic mixed "
            "model.",
            InvalidPValueWarning,
        )
    elif (
        heritability > _LEAST_HERITABILITY
        and abs(skew := pd.Series(trait.values).skew()) > _MOST_INHERITED_SKEW
    ):
        warn(
            f"{y_name(title=True)} is very skewed (skewness {skew:.1f}) and heritable. Where "
            "whole families have extreme values, kinship cannot allow for that in full, and "
            f"p-values of rare alleles may be too small. Take the logarithm of {y_name()}, or its "
            "normal scores.",
            InvalidPValueWarning,
        )
