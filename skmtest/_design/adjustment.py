"""The linear map that takes covariates, subjects and kinship out of a trait and of each column."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.matrix import Matrix, looks_like_genotypes
from skmtest._core.runtime import warn
from skmtest._core.wording import option, x_name, y_name
from skmtest._design.covariates import EXPLAINED, Covariates
from skmtest._design.kinship import MOST_HERITABILITY, Kinship
from skmtest._design.logistic import MixedFit, fit_risks
from skmtest._types import Block, Floats, Items, Places
from skmtest.exceptions import ModelCheckWarning


@dataclass(frozen=True, eq=False)
class Adjustment:
    """x -> (I - Q Q') W x, after which a null trait has uncorrelated errors of equal variance.

    Attributes
    ----------
    covariates
        Orthonormal columns that span the covariates and, first, the constant if it `centres`.
    whitener
        W, which is symmetric: None for the identity, a vector for a diagonal, or a matrix.
    risks
        Each sample's chance to be a case, under a logistic model.
    subjects
        Whose each row is, in rising order. W then takes out each subject's mean.
    of_changes
        Whether the rows are changes within subjects, so that a constant column is a finding.
    """

    covariates: Floats
    whitener: Items | None = None
    risks: Floats | None = None
    heritability: float | None = None
    notes: tuple[str, ...] = ()
    centres: bool = True
    subjects: Places | None = None
    of_changes: bool = False

    @cached_property
    def basis(self) -> Floats:
        """Q: orthonormal columns that span W times the constant and the covariates."""
        if self.whitener is None:
            return self.covariates
        return np.linalg.qr(self.whiten(self.covariates))[0]

    @property
    def freedom(self) -> int:
        """The number of dimensions in which adjusted vectors lie."""
        n_subjects = 0 if self.subjects is None else int(self.subjects[-1]) + 1
        return len(self.basis) - self.basis.shape[1] - n_subjects

    @property
    def leverage(self) -> Floats:
        """The share of each sample's own value that the projection takes out."""
        return np.square(self.basis).sum(axis=1)

    @property
    def only_centres(self) -> bool:
        """Whether there are neither covariates nor relatives."""
        return self.centres and self.whitener is None and self.basis.shape[1] == 1

    @property
    def is_mixed(self) -> bool:
        """Whether W mixes the samples, so that a column cannot leave one of them out."""
        return self.whitener is not None and self.whitener.ndim == 2

    def weighted(self, scales: Floats) -> Adjustment:
        """The same with each row times its scale, which is 1 over its standard deviation."""
        return replace(self, whitener=scales if self.whitener is None else scales * self.whitener)

    def among(self, rows: Places) -> Adjustment:
        """The same map for some rows, if it centres and neither mixes them nor has subjects."""
        others = Adjustment(np.full((rows.size, 1), rows.size**-0.5))
        others = others.also_for(
            self.covariates[rows, 1:] if self.covariates.shape[1] > 1 else None
        )
        return others if self.whitener is None else others.weighted(self.whitener[rows])

    def also_for(self, columns: Floats | None) -> Adjustment:
        """The same with further covariates, of which a summary says nothing."""
        if columns is None:
            return self
        directions = self.directions_of(columns)
        return replace(self, covariates=np.column_stack([self.covariates, directions]))

    def directions_of(self, columns: Floats) -> Floats:
        """Orthonormal columns that span what is left of `columns`. A single one keeps its sign."""
        centred = columns - self.centres * columns.mean(axis=0)
        centred = centred / np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
        directions, lengths, turn = np.linalg.svd(self.apply(centred.copy()), full_matrices=False)
        directions *= np.copysign(1, turn[:, 0])
        return directions[:, lengths**2 > EXPLAINED * np.square(centred).sum()]

    def fill(self, block: Block) -> Block:
        """A block less its subjects' means, at which each NaN then stands."""
        assert self.subjects is not None
        return np.nan_to_num(within_subjects(block, self.subjects, 1.0 - np.isnan(block)))

    def whiten(self, block: Block) -> Block:
        """W times a block with samples in its rows, in the block's dtype."""
        if self.subjects is not None:
            return within_subjects(block, self.subjects)
        if self.whitener is None:
            return block
        if self.whitener.ndim == 1:
            return block * self.whitener.astype(block.dtype)[:, None]
        return (self.whitener @ block.astype(np.float32, copy=False)).astype(block.dtype)

    def project(self, block: Block) -> Block:
        """The part of a block that lies where adjusted vectors do. The block is overwritten."""
        if self.subjects is not None:
            block[:] = within_subjects(block, self.subjects)
        basis = self.basis.astype(block.dtype, copy=False)
        block -= basis @ (basis.T @ block)
        return block

    def apply(self, block: Block) -> Block:
        """Adjust a block of centred columns, which may be overwritten."""
        return block if self.only_centres else self.project(self.whiten(block))

    @cached_property
    def lone_outliers(self) -> tuple[Floats, Floats]:
        """For a trait of 1 in each single sample: what is left there, and its sum of squares."""
        spread = self.whiten(self.basis)
        own = squares = np.ones(len(self.basis))
        if self.whitener is not None and self.is_mixed:
            own = np.diag(self.whitener).astype(float)
            squares = np.einsum("ij,ij->i", self.whitener, self.whitener, dtype=float)
        own = own - np.einsum("ij,ij->i", self.basis, spread)
        return own, np.maximum(squares - np.einsum("ij,ij->i", spread, spread), EXPLAINED)

    @property
    def own_shares(self) -> Floats:
        """The share of an outlier's square that stays in its sample, beside centring alone."""
        own, squares = self.lone_outliers
        return own**2 / squares / (1 - 1 / len(self.basis))


def within_subjects(block: Block, subjects: Places, weights: Floats | None = None) -> Block:
    """Each value less its subject's mean. `weights` has one for each value, and 0 for NaN."""
    firsts = np.flatnonzero(np.diff(subjects, prepend=-1))
    # Measured from one of a subject's own values, a constant is exactly 0, and not rounding.
    block = block - np.fmax.reduceat(block, firsts)[subjects]
    if weights is None:
        means = np.add.reduceat(block, firsts) / np.bincount(subjects)[:, None].astype(block.dtype)
    else:
        totals = np.maximum(np.add.reduceat(weights, firsts), np.finfo(float).tiny)
        means = np.add.reduceat(np.nan_to_num(block) * weights, firsts) / totals
    block -= means[subjects]
    return block


def fit_adjustment(
    matrix: Matrix,
    trait: Floats | None,
    *,
    covariates: Any = None,
    kinship: Any = None,
    heritability: float | None = None,
    logistic: bool = True,
    names: pd.Index | None = None,
    tested: tuple[Floats, Floats | None] | None = None,
) -> Adjustment:
    """Fit the null model. With `logistic`, a trait of two values and its covariates get that one.

    `names` are those of the samples in `matrix`, by which a labelled kinship is put in order.
    `tested` has the columns of a trait of several parts, and those that it is adjusted for.
    """
    _check_heritability(heritability, kinship, trait)
    known = Covariates.read(covariates, matrix.shape[0])
    plain = Adjustment(known.basis, notes=tuple(known.describe()))
    if tested is not None or trait is not None:
        known.check_confounding(*(tested or (np.c_[trait], None)))
    logistic = logistic and trait is not None and np.unique(trait).size == 2
    if kinship is not None:
        related = Kinship.read(kinship, matrix, names)
        mixed = among_relatives(known.basis, related, trait, heritability, logistic=logistic)
        if trait is not None and not looks_like_genotypes(matrix):
            _warn_of_lost_effects(related.has_copies, mixed.heritability or 0)
        return replace(mixed, notes=(*plain.notes, *mixed.notes))
    if logistic and trait is not None and not plain.only_centres:
        risks = fit_risks(trait > trait.min(), known.basis)
        note = "The risk of each sample comes from a logistic model of the covariates"
        deviations = np.sqrt(risks * (1 - risks))
        return Adjustment(known.basis, deviations, risks, notes=(*plain.notes, note))
    return plain


def among_relatives(
    basis: Floats,
    kinship: Kinship,
    trait: Floats | None,
    heritability: float | None = None,
    *,
    logistic: bool,
) -> Adjustment:
    """The mixed model with the covariates' `basis`. A heritability that is None is estimated."""
    if heritability is None and trait is not None:
        if logistic:
            fit = MixedFit.of(trait > trait.min(), basis, kinship)
            note = (
                "Relatives are modelled by a logistic mixed model, with a heritability of "
                f"{fit.heritability:.2f} on the scale of log odds"
            )
            return Adjustment(basis, fit.whitener, fit.risks, fit.heritability, (note,))
        heritability = kinship.heritability(trait, basis)
    share = min(float(heritability or 0), MOST_HERITABILITY)
    note = f"Relatives are modelled, with a heritability of {share:.2f}"
    return Adjustment(basis, kinship.whitener(share), None, share, (note,))


def adjustment_without_constant(
    covariates: pd.DataFrame | None,
    n_rows: int,
    subjects: Places | None = None,
    tested: Floats | None = None,
) -> Adjustment:
    """For rows whose mean is 0 under the null hypothesis, or is that of their `subjects`."""
    if covariates is not None and subjects is not None:
        changes = within_subjects(covariates.to_numpy(float), subjects)
        covariates = pd.DataFrame(changes, columns=covariates.columns)
    known = Covariates.read(covariates, n_rows, constant=False)
    if tested is not None:
        known.check_confounding(tested if subjects is None else within_subjects(tested, subjects))
    return Adjustment(known.basis, notes=tuple(known.describe()), centres=False, subjects=subjects)


def _warn_of_lost_effects(has_copies: bool, heritability: float) -> None:
    """The mixed model describes the trait. It suits columns that are inherited, as markers are."""
    if has_copies or heritability >= MOST_HERITABILITY:
        found = "marks repeated samples" if has_copies else f"explains {y_name()} in full"
        warn(
            f"The kinship {found}, and the columns of {x_name()} are no genotypes, so true "
            "effects can be lost. If several samples come from one donor, leave the kinship out, "
            f"and pass the donors as {option('subjects', '')}.",
            ModelCheckWarning,
        )


def _check_heritability(heritability: float | None, kinship: object, trait: Floats | None) -> None:
    if heritability is None:
        if kinship is not None and trait is None:
            raise ValueError(
                "kinship needs the heritability that the mixed model found, such as "
                "heritability=0.5, or the trait as y, from which to estimate it."
            )
    elif kinship is None:
        raise ValueError("heritability has no effect without kinship. Pass kinship='whole' too.")
    elif not isinstance(heritability, Real) or not 0 <= float(heritability) <= 1:
        raise ValueError(f"heritability must be a share from 0 to 1; got {heritability!r}.")
