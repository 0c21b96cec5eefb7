"""The size of each column's effect, and what it means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skmtest._core.matrix import Matrix, column_blocks, dense_columns
from skmtest._core.pvalues import unpack_neglog10
from skmtest._design.design import Design
from skmtest._design.least_squares import ColumnFits
from skmtest._design.traits import difference
from skmtest._types import Floats

# One step from the null model gives a log odds ratio to within a few percent where it is small
# beside its standard error. Columns with a p-value up to this get the whole fit.
_REFINED = 0.01
# The prior variance of a log odds ratio. It moves an estimate by 1% where the standard error is 1,
# and keeps it finite where all carriers are cases. The covariates' own is as wide as in the null
# model.
_PRIOR_VARIANCE = 100.0
_COVARIATE_PRECISION = 1e-8
# Newton's method takes about 5 steps, none longer than the last number, to reach this precision.
_MOST_STEPS, _PRECISION, _LONGEST_STEP = 25, 1e-4, 1.5
DERIVED_NOTE = (
    "Where p is small, the standard error is derived from the p-value, as |effect| / z, so that a "
    "meta-analysis gets the same evidence"
)


@dataclass(frozen=True, eq=False)
class Effects:
    """Each column's effect and its standard error, and what the effect is, in words."""

    sizes: Floats
    errors: Floats
    meaning: str
    is_log_odds: bool = False


def linear_effects(fits: ColumnFits, design: Design, *, of_calls: bool) -> Effects:
    """The effects that least squares gives. `of_calls` is for the columns of a genotype file."""
    trait, adjustment = design.trait, design.adjustment
    within = ", within subjects" * adjustment.of_changes
    if design.tested.shape[1] > 1:
        meaning = trait.meaning or (
            f"the share of the column's variance that lies between the {len(trait.classes)} classes"
        )
        return Effects(fits.share, np.full(fits.share.size, np.nan), meaning + within)

    centred = design.tested - adjustment.centres * design.tested.mean()
    scale = np.abs(centred).max()  # so that no square overflows
    length = float(scale * np.linalg.norm(adjustment.apply(centred / scale)))
    if trait.classes and of_calls:
        # Near the null, a slope on 0 and 1 is the log odds ratio times the variance of the classes.
        return Effects(*fits.slopes(length / trait.values.var()), "")
    if trait.meaning and not (of_calls and adjustment.centres):
        return Effects(*fits.differences(length / trait.unit), trait.meaning + within)
    if trait.classes:
        return Effects(*fits.differences(length), difference(*trait.classes[::-1]))
    meaning = "the change in the trait for one unit of the column"
    return Effects(*fits.slopes(length), meaning + within)


def log_odds_ratios(
    matrix: Matrix, design: Design, packed: Floats, sizes: Floats, errors: Floats
) -> Effects:
    """Refine first estimates by maximum likelihood, for the columns with small p-values.

    With a kinship there is no such likelihood, and the first estimates stay.
    """
    earlier, later = design.trait.classes
    meaning = f"the log odds ratio of class {later} against class {earlier}, for each effect allele"
    if design.adjustment.heritability is None:
        places = np.flatnonzero(packed <= _REFINED)
        for part in column_blocks(matrix.shape[0], 0, places.size):
            block = dense_columns(matrix, places[part])
            sizes[places[part]], errors[places[part]] = _fit_logistic(block.T, design)
    return Effects(sizes, errors, meaning, is_log_odds=True)


def errors_from_pvalues(sizes: Floats, packed: Floats, two_sided: bool = True) -> Floats:
    """|effect| / z, for the z of each p-value. A meta-analysis then recovers p."""
    logs = -np.log(10) * unpack_neglog10(packed) - np.log(1 + two_sided)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(sizes / special.ndtri_exp(logs))


def _fit_logistic(columns: Floats, design: Design) -> tuple[Floats, Floats]:
    """b and its standard error in logit P(case) = C g + b x, for each row x. NaN is no sample."""
    cases, risks = design.trait.values, design.adjustment.risks
    basis = design.adjustment.covariates
    size, present = basis.shape[1], ~np.isnan(columns)
    columns = np.nan_to_num(columns - np.nanmean(columns, axis=1, keepdims=True))
    pairs = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    precision = np.append(np.full(size, _COVARIATE_PRECISION), 1 / _PRIOR_VARIANCE)
    fitted, errors = np.zeros((len(columns), size + 1)), np.empty(len(columns))
    fitted[:, :size] = (
        special.logit(np.full(cases.size, cases.mean()) if risks is None else risks) @ basis
    )

    rows = np.arange(len(columns))
    for _ in range(_MOST_STEPS):
        x, now = columns[rows], fitted[rows]
        chances = special.expit(now[:, :size] @ basis.T + now[:, size:] * x)
        misfit, weights = (cases - chances) * present[rows], chances * (1 - chances) * present[rows]
        gradient = np.column_stack([misfit @ basis, np.einsum("ij,ij->i", misfit, x)])
        hessian = np.empty((rows.size, size + 1, size + 1))
        hessian[:, :size, :size] = (weights @ pairs).reshape(-1, size, size)
        weights *= x
        hessian[:, size, :size] = hessian[:, :size, size] = weights @ basis
        hessian[:, size, size] = np.einsum("ij,ij->i", weights, x)
        covariance = np.linalg.inv(hessian + np.diag(precision))
        step = np.einsum("ijk,ik->ij", covariance, gradient - precision * now)
        length = np.abs(step[:, size])
        fitted[rows] += step / np.maximum(length / _LONGEST_STEP, 1)[:, None]
        errors[rows] = np.sqrt(covariance[:, size, size])
        if not (rows := rows[length > _PRECISION]).size:
            break
    return fitted[:, size], errors
