"""The design of a study: its trait, and what is taken out of the trait and of every column."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.matrix import Matrix
from skmtest._core.runtime import warn
from skmtest._design.adjustment import (
    Adjustment,
    adjustment_without_constant,
    among_relatives,
    fit_adjustment,
)
from skmtest._design.covariates import LEAST_FREEDOM, as_numeric
from skmtest._design.least_squares import adjusted_contrasts
from skmtest._design.loco import Loco
from skmtest._design.samples import kinship_among
from skmtest._design.subjects import ReducedMatrix, Reduction, Subjects
from skmtest._design.traits import Trait
from skmtest._types import Floats, Places
from skmtest.exceptions import InvalidPValueWarning

NULLS = ("auto", "normal", "permutation")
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


@dataclass(frozen=True, eq=False)
class Design:
    """The null model of one trait, on independent rows. `associate` sets a matrix against it.

    Attributes
    ----------
    trait, response
        The trait, and its columns as the rows have them. Without an intercept, only the latter has
        a row for each.
    null
        One of `NULLS`: where the tails of the tests come from.
    alpha
        The error rate in view, which says how far into the tail p-values must be right.
    reduction
        From samples to rows, if they differ.
    effects_from
        The design that estimates the effects, if this one only tests them.
    loco
        The groups, if each is tested with the kinship of the others. The `adjustment` then has
        that of all, and gives the law. It takes more out of the columns, which is the safe side.
    """

    trait: Trait
    response: Floats
    adjustment: Adjustment
    null: str
    alpha: float
    reduction: Reduction | None = None
    effects_from: Design | None = None
    notes: tuple[str, ...] = ()
    n_jobs: int | None = None
    loco: Loco | None = None

    def stemming_from(self, origins: Places) -> Design:
        """The design for other columns, each in the group of the column that `origins` names."""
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

    def rows_of(self, matrix: Matrix) -> Matrix:
        """The rows to test, from a matrix of samples."""
        return matrix if self.reduction is None else self.reduction.rows_of(matrix)

    @property
    def shares_columns(self) -> bool:
        """Whether other traits of these samples and covariates have the same adjusted columns."""
        is_linear = self.adjustment.whitener is None and len(self.trait.classes) <= 2
        return is_linear and self.reduction is None

    @classmethod
    def fit(
        cls,
        matrix: Matrix,
        trait: Trait | None,
        *,
        covariates: Any = None,
        subjects: Any = None,
        kinship: Any = None,
        names: pd.Index | None = None,
        starts: Places | None = None,
        null: str = "normal",
        alpha: float = 0.05,
    ) -> Design:
        """Fit the null model, and say where it cannot be trusted. `names` are the samples'.

        Without a trait, each column's mean is tested against 0. Groups begin at `starts`.
        """
        n_samples = matrix.shape[0]
        if trait is not None and subjects is None:
            return _of_independent(matrix, trait, covariates, kinship, names, starts, null, alpha)
        numeric = as_numeric(covariates, n_samples)
        found = None
        if subjects is not None:
            found = Subjects.read(subjects, trait or Trait(np.ones(n_samples)), numeric, names)
        if trait is None or found is None or found.is_within:
            _refuse_without_intercept(
                "a test of means" if trait is None else _WITHIN, kinship, null
            )
            if trait is None or found is None:
                return _of_one_sample(n_samples, found, numeric, null, alpha)
            return _within_subjects(found, numeric, null, alpha)

        cells, firsts = found.cells, found.cells.firsts
        design = _of_independent(
            ReducedMatrix(matrix, cells),
            found.trait,
            None if numeric is None else cells.covariates_of(numeric),
            kinship_among(kinship, firsts, n_samples, names),
            None if names is None else names[firsts],
            starts,
            null,
            alpha,
        )
        return replace(design, reduction=cells, notes=(*found.describe("between subjects"),))


def _of_independent(
    matrix: Matrix,
    trait: Trait,
    covariates: Any,
    kinship: Any,
    names: pd.Index | None,
    starts: Places | None,
    null: str,
    alpha: float,
) -> Design:
    n_classes = len(trait.classes)
    asked = {"kinship": kinship is not None, "null='permutation'": null == "permutation"}
    for option, is_asked in asked.items():
        if is_asked and n_classes > 2:
            raise ValueError(
                f"{option} needs a measurement or two classes, but y has {n_classes} classes. "
                "Test one class against the rest or, if they are ordered, test their numbers "
                "(f_regression)."
            )
    loco = Loco.read(kinship, matrix, starts)
    adjustment = fit_adjustment(
        matrix,
        trait.values if n_classes <= 2 else None,
        covariates=covariates,
        kinship=kinship if loco is None else loco.whole(),
        logistic=null != "normal",
        names=names,
    )
    if adjustment.heritability is not None and adjustment.risks is None:
        _warn_of_mixed_model(trait, adjustment.heritability)
    if adjustment.risks is not None:
        _warn_of_few_cases(trait, adjustment.basis.shape[1] - 1)
    if isinstance(kinship, str) and kinship == "loco":
        note = _NOTHING_TO_LEAVE_OUT if loco is None else loco.note
        adjustment = replace(adjustment, notes=(*adjustment.notes, note))
    return Design(trait, trait.columns, adjustment, null, alpha, loco=loco)


def _of_one_sample(
    n_samples: int, found: Subjects | None, covariates: pd.DataFrame | None, null: str, alpha: float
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
    ones, adjustment = Trait(np.ones(n_rows)), adjustment_without_constant(covariates, n_rows)
    notes = [f"Design: {kind}"] if found is None else found.describe(kind)
    return Design(ones, ones.columns, adjustment, null, alpha, cells, notes=(*notes,))


def _within_subjects(
    found: Subjects, covariates: pd.DataFrame | None, null: str, alpha: float
) -> Design:
    """One sample of the subjects' differences or slopes; or all contrasts within subjects."""
    trait = found.compared

    def design(reduction: Reduction, response: Floats, kind: str) -> Design:
        reduced = None if covariates is None else reduction.covariates_of(covariates)
        adjustment = adjustment_without_constant(reduced, reduction.n_rows)
        adjusted_contrasts(response, adjustment)  # refuses covariates that explain the trait
        notes = (*found.describe(kind),)
        return Design(trait, response, adjustment, null, alpha, reduction, notes=notes)

    ones = np.ones((found.n_subjects, 1))
    if len(trait.classes) == 2:
        return design(found.slopes(), ones, "paired")
    every = found.all_contrasts()
    kind = f"{len(trait.classes)} conditions" if trait.classes else "a measured trait"
    pooled = design(every, every.of_cells(trait.columns), f"{kind} within subjects")
    if trait.classes or null == "normal":
        return pooled
    # Subjects differ in their slopes, and errors follow each other in time. So each counts once.
    slopes = design(found.slopes(), ones, f"{kind} within subjects, tested by each one's slope")
    return replace(slopes, effects_from=pooled)


def _refuse_without_intercept(what: str, kinship: Any, null: str) -> None:
    if kinship is not None:
        raise ValueError(
            f"kinship cannot be used with {what}: it models a trait that relatives share. Leave it "
            "out or, if subjects are related, keep one of each family."
        )
    if null == "permutation":
        raise ValueError(
            f"null='permutation' cannot be used with {what}: flipping the signs of n subjects "
            "gives no p-value below 2 ** (1 - n). Use null='auto'."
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
            f"y has two classes, one with {share:.0%} of the samples, and "
            "null='normal' treats them as a measurement. Among relatives, p-values may then be too "
            "small. Use null='auto', which fits a logistic mixed model.",
            InvalidPValueWarning,
        )
    elif (
        heritability > _LEAST_HERITABILITY
        and abs(skew := pd.Series(trait.values).skew()) > _MOST_INHERITED_SKEW
    ):
        warn(
            f"y is very skewed (skewness {skew:.1f}) and heritable. Where whole families have "
            "extreme values, kinship cannot allow for that in full, and p-values of rare alleles "
            "may be too small. Take the logarithm of y, or its normal scores.",
            InvalidPValueWarning,
        )
