"""Relatives: their kinship, the heritability of a trait, and the map that makes them unrelated.

The trait has the covariance V = h K + (1 - h) I, for the kinship K and the heritability h.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its slow parts load on first use
from scipy import sparse

from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import Matrix, centred_blocks
from skmtest._core.names import comparable, is_numbering, match
from skmtest._core.runtime import available_bytes
from skmtest._core.wording import option
from skmtest._types import Floats, Singles

# Identical samples make K singular, so a little of the variance must stay their own.
MOST_HERITABILITY = 0.99
# The likelihood can have two peaks; a grid of this many points finds the higher.
_GRID_POINTS = 34
# Bytes for each pair of samples: K, and the workspace of its eigendecomposition, in float64.
_BYTES_PER_PAIR = 32
# Products with a matrix of samples by samples reach full speed at this many columns.
WIDE_BLOCK = 512
# Files round a kinship matrix; its halves may differ by this share of the diagonal.
_ASYMMETRY = 1e-3
# Estimated kinships have small negative eigenvalues. With this share, the matrix is no covariance.
_MOST_NEGATIVE = 0.25
# Each repeated sample makes an eigenvalue of 0. Full siblings make 0.5, and centring makes one 0.
_COPY_VARIANCE, _COPY_SHARE = 0.1, 0.2


@dataclass(frozen=True, eq=False)
class Kinship:
    """The eigendecomposition of K, scaled so that samples differ with a variance of 1."""

    values: Floats
    vectors: Floats
    is_given: bool = False

    @classmethod
    def read(cls, kinship: Any, matrix: Matrix, names: pd.Index | None) -> Kinship:
        """Take the matrix given, or compute it from the genotypes given or else from `matrix`."""
        if isinstance(kinship, Kinship):
            return kinship
        # "markers" is a released name of "whole".
        if isinstance(kinship, str) and kinship not in ("loco", "whole", "markers"):
            raise ValueError(f"kinship must be None, 'loco', 'whole' or a matrix; got {kinship!r}.")
        refuse_size(matrix.shape[0])
        if isinstance(kinship, str):
            return cls.of(marker_products(matrix))
        if isinstance(kinship, LazyMatrix):
            return cls.of(marker_products(_markers_of(kinship, matrix.shape[0], names)))
        return replace(cls.of(_given(kinship, matrix, names)), is_given=True)

    @classmethod
    def of(cls, pairs: Floats) -> Kinship:
        """Decompose a symmetric matrix, which is overwritten."""
        spread = np.trace(pairs) / len(pairs) - pairs.mean()
        values, vectors = decompose(pairs)
        if spread <= 0 or -values.clip(max=0).sum() > _MOST_NEGATIVE * values.clip(0).sum():
            raise ValueError(
                "The kinship is no covariance between samples: it is constant, or holds "
                "distances. Pass a genomic relationship matrix, or "
                f"{option('kinship', 'whole')} with markers that vary."
            )
        return cls(values.clip(0) / spread, vectors)

    @property
    def has_copies(self) -> bool:
        """Whether the user's matrix takes many samples for copies of others, as of one donor."""
        return self.is_given and bool(np.mean(self.values < _COPY_VARIANCE) > _COPY_SHARE)

    def heritability(self, trait: Floats, basis: Floats) -> float:
        """The h that maximises the restricted likelihood (REML), given the covariates' `basis`."""
        rotated = self.vectors.T @ np.column_stack([basis, trait - basis @ (basis.T @ trait)])
        freedom = len(trait) - basis.shape[1]

        def deviance(share: float) -> float:
            variances = share * self.values + 1 - share
            # The last pivot is the length of the residuals; the others give det(C' V^-1 C).
            pivots = np.log(np.diag(np.linalg.cholesky((rotated.T / variances) @ rotated)))
            return float(np.log(variances).sum() / 2 + pivots[:-1].sum() + freedom * pivots[-1])

        grid = np.linspace(0, MOST_HERITABILITY, _GRID_POINTS)
        best = int(np.argmin([deviance(share) for share in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
        refined = scipy.optimize.minimize_scalar(deviance, bounds=bounds, method="bounded").x
        return float(min(grid[best], refined, key=deviance))

    def whitener(self, heritability: float) -> Singles:
        """The symmetric root of V^-1, which leaves most of an outlier in its own sample."""
        return inverse_root(heritability * self.values + 1 - heritability, self.vectors)

    def pairs(self) -> Floats:
        """K itself."""
        half = self.vectors * np.sqrt(self.values)
        return half @ half.T


def decompose(pairs: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of a symmetric matrix, which is overwritten."""
    return scipy.linalg.eigh(pairs.T, overwrite_a=True, check_finite=False, driver="evd")


def inverse_root(values: Floats, vectors: Floats) -> Singles:
    """The symmetric root of the inverse of a decomposed matrix."""
    half = vectors.astype(np.float32)
    half *= (values**-0.25).astype(np.float32)
    return half @ half.T


def refuse_size(n_samples: int, n_held: int = 0) -> None:
    """Refuse a kinship that would not fit in memory beside `n_held` more matrices of its size."""
    needed, available = (_BYTES_PER_PAIR + 8 * n_held) * n_samples**2, available_bytes()
    if needed > available:
        raise ValueError(
            f"kinship for {n_samples:,} samples needs about {needed / 1e9:,.0f} GB of memory, and "
            f"this process may use {available / 1e9:,.1f} GB. Leave out close relatives and pass "
            "principal components as covariates, or test with REGENIE, SAIGE or BOLT-LMM and "
            "correct their p-values with a LocalCorrelationModel."
        )


def marker_products(matrix: Matrix) -> Floats:
    """Z Z' for the standardised columns Z, up to a factor."""
    pairs = np.zeros((matrix.shape[0], matrix.shape[0]))
    for _, block, moments in centred_blocks(matrix, "Kinship", 4 * WIDE_BLOCK):
        block /= np.sqrt(np.where(moments.varies, moments.squares, np.inf))
        single = block.astype(np.float32)
        pairs += single @ single.T
    return pairs


def _markers_of(genotypes: LazyMatrix, n_samples: int, names: pd.Index | None) -> Matrix:
    """The genotypes of the samples in use, which are matched by name."""
    own = pd.Index(genotypes.sample_names)
    if names is not None and own.is_unique:
        own, wanted = comparable(own, names)
        if (rows := own.get_indexer(wanted)).min() >= 0:
            return genotypes[rows]
    raise ValueError(
        f"The genotypes given as kinship must name each of the {n_samples:,} samples of X once. "
        "Pass X as genotypes, or as a data frame with the samples' names as its index."
    )


def _given(kinship: Any, matrix: Matrix, names: pd.Index | None) -> Floats:
    if isinstance(kinship, pd.DataFrame) and kinship.shape[0] == kinship.shape[1]:
        own, wanted = comparable(kinship.columns, kinship.index)
        if own.is_unique and ((columns := own.get_indexer(wanted)) >= 0).all():
            is_named = not (is_numbering(kinship.columns) or is_numbering(kinship.index))
            kinship = kinship.iloc[:, columns] if is_named else kinship
        # Row numbers in another order than pandas' own were put so for a reason.
        is_meant = not is_numbering(kinship.index)
        if (rows := match(kinship.index, names, "kinship", trust_numbers=is_meant)) is not None:
            kinship = kinship.iloc[rows, rows]
    try:
        pairs = np.array(kinship.toarray() if sparse.issparse(kinship) else kinship, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("kinship must be None, 'loco', 'whole' or a matrix of numbers.") from None
    if pairs.shape != (matrix.shape[0],) * 2:
        raise ValueError(
            f"kinship has the shape {pairs.shape}, but X has {matrix.shape[0]} samples. Pass a row "
            "and a column for each. Under cross-validation use kinship='whole', or data frames "
            "in which X and kinship share the samples' names."
        )
    if not np.isfinite(pairs).all():
        raise ValueError("kinship holds NaN or an infinite value. Fill it; unrelated pairs have 0.")
    if not scipy.linalg.issymmetric(pairs, atol=_ASYMMETRY * np.abs(np.diag(pairs)).mean()):
        raise ValueError("kinship is not symmetric. If it holds one triangle, fill in the other.")
    return pairs
