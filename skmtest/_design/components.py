"""Covariates that come from the matrix itself: named columns, and principal components."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its slow parts load on first use

from skmtest._core.lazy import LazyMatrix
from skmtest._core.matrix import (
    Matrix,
    centred_blocks,
    column_moments,
    columns_of,
    dense_columns,
    evenly_spaced,
    looks_like_genotypes,
)
from skmtest._core.runtime import warn
from skmtest._core.wording import counted, listing, option, x_name
from skmtest._design.kinship import WIDE_BLOCK, marker_products
from skmtest._types import Floats, Places
from skmtest.exceptions import ModelCheckWarning

# The customary limits for the markers of ancestry: the least frequency and share of calls, and the
# largest r^2 with a neighbour.
_LEAST_FREQUENCY, _LEAST_CALLED, _MOST_LINKAGE = 0.05, 0.9, 0.2
# This many markers, before thinning, tell apart the countries of a continent.
_MOST_MARKERS = 100_000
# With fewer markers left than this, a component follows a few loci, and not ancestry.
_FEW_MARKERS = 200
# Up to this many samples, the exact components take a few seconds. Beyond, they are sought among
# this many rounds of products with this many more vectors than are wanted (Halko et al. 2011).
_MOST_EXACT, _ROUNDS, _SPARE = 3000, 7, 10
# A component with less than this share of the first one's variance is rounding.
_ROUNDING = 1e-6


def own_covariates(
    matrix: Matrix, names: pd.Index | None, condition: Any, pcs: int
) -> tuple[pd.DataFrame | None, list[str]]:
    """A row for each sample, and lines for a summary. `names` are those of an array's columns."""
    columns: dict[str, Floats] = {}
    notes = []
    wanted = _read_names(condition)
    whole = matrix._whole() if isinstance(matrix, LazyMatrix) and (wanted or pcs) else matrix
    if wanted:
        if isinstance(whole, LazyMatrix):
            names = whole._labels().index
        places = _find(wanted, pd.RangeIndex(whole.shape[1]) if names is None else names)
        columns |= dict(zip(map(str, wanted), dense_columns(whole, places).T, strict=True))
        notes.append(
            f"Conditioned on {listing(wanted)}, which then get{'s' * (len(wanted) == 1)} no test"
        )
    if pcs:
        is_markers = looks_like_genotypes(whole)
        used = columns_of(whole, _markers(whole)) if is_markers else whole
        source = f"{used.shape[1]:,} {'common, thinned variants' if is_markers else 'columns'}"
        found = principal_components(used, pcs, source)
        columns |= {f"component {at + 1}": values for at, values in enumerate(found.T)}
        notes.append(f"Principal components: {pcs:,} as covariates, from {source}")
        if is_markers and used.shape[1] < _FEW_MARKERS:
            warn(
                f"The principal components come from only {source}, so they may miss ancestry, and "
                "can hide true effects. Pass the whole genome, or its components as covariates.",
                ModelCheckWarning,
            )
    return pd.DataFrame(columns) if columns else None, notes


def principal_components(matrix: Matrix, count: int, source: str = "") -> Floats:
    """The first `count` components of the standardised columns, each of unit length."""
    n_samples = matrix.shape[0]
    if n_samples <= _MOST_EXACT:
        basis, pairs = None, marker_products(matrix)
    else:
        basis, pairs = _leading_space(matrix, count + _SPARE)
    size = len(pairs)
    values, vectors = scipy.linalg.eigh(pairs, subset_by_index=(max(size - count, 0), size - 1))
    if (n_real := np.count_nonzero(values > _ROUNDING * values[-1])) < count or count >= min(
        matrix.shape
    ):
        raise ValueError(
            f"{option('pcs', count)} asks for too many components: {counted(n_samples, 'sample')} "
            f"and {source} have only {min(n_real, *matrix.shape):,}. Ask for fewer."
        )
    return vectors[:, ::-1] if basis is None else basis @ vectors[:, ::-1]


def _leading_space(matrix: Matrix, width: int) -> tuple[Floats, Floats]:
    """Orthonormal Q that spans V, K V, K K V and so on, for K = Z Z' and a random V; and Q' K Q."""
    vectors = np.random.default_rng(0).normal(size=(matrix.shape[0], width))
    basis, images = np.empty((2, matrix.shape[0], 0))
    for _ in range(_ROUNDS):
        latest = np.linalg.qr(np.column_stack([basis, vectors]))[0][:, basis.shape[1] :]
        vectors, single = np.zeros(latest.shape), latest.astype(np.float32)
        for _, block, moments in centred_blocks(matrix, "Components", WIDE_BLOCK, dtype=np.float32):
            weights = 1 / np.where(moments.varies, moments.squares, np.inf)
            vectors += block @ (block.T @ single * weights[:, None]).astype(np.float32)
        basis, images = np.column_stack([basis, latest]), np.column_stack([images, vectors])
    return basis, basis.T @ images


def _markers(matrix: Matrix) -> Places:
    """Common variants of the autosomes, none of them in strong linkage with a near one."""
    moments = column_moments(matrix)
    usable = moments.varies
    limits = [
        moments.count >= _LEAST_CALLED * matrix.shape[0],
        np.abs(moments.mean - 1) <= 1 - 2 * _LEAST_FREQUENCY,
    ]
    if isinstance(matrix, LazyMatrix) and (linked := matrix._sex_linkage()) is not None:
        limits.insert(0, ~np.isin(np.arange(usable.size), np.r_[linked.x, linked.y, linked.mt]))
    for passes in limits:  # standardised genotypes, or a file of X alone, have none that passes
        usable = usable & passes if (usable & passes).any() else usable
    places, kept = evenly_spaced(np.flatnonzero(usable), _MOST_MARKERS), []
    if not places.size:
        raise ValueError(f"No column of {x_name()} varies, so it has no principal components.")
    # In a few dozen samples, unlinked markers pass the usual limit by chance.
    most = max(_MOST_LINKAGE, 15 / matrix.shape[0])
    earlier = np.empty((matrix.shape[0], 0), np.float32)
    for part, block, own in centred_blocks(columns_of(matrix, places), "Thinning", WIDE_BLOCK):
        for first in range(0, block.shape[1], WIDE_BLOCK):
            some = slice(first, first + WIDE_BLOCK)
            units = (block[:, some] / np.sqrt(own.squares[some])).astype(np.float32)
            is_free = (np.square(earlier.T @ units) <= most).all(axis=0)
            is_linked = np.triu(np.square(units.T @ units) > most, 1)
            for at in np.flatnonzero(is_linked.any(axis=1)):
                is_free &= ~(is_linked[at] & is_free[at])
            kept.append(places[part][some][is_free])
            earlier = np.column_stack([earlier, units[:, is_free]])[:, -WIDE_BLOCK // 2 :]
    return np.concatenate(kept)


def _read_names(condition: Any) -> list[Any]:
    if condition is None:
        return []
    names = [condition] if isinstance(condition, str | Integral) else condition
    names = list(names) if isinstance(names, Iterable) else [None]
    if not all(isinstance(name, str | Integral) and not isinstance(name, bool) for name in names):
        raise ValueError(
            f"condition must name columns of X, such as ['rs123']; got {condition!r:.80}. Pass "
            "values as covariates."
        )
    return list(dict.fromkeys(names))


def _find(wanted: list[Any], names: pd.Index) -> Places:
    places = []
    for name in wanted:
        if (found := np.flatnonzero(names == name)).size != 1:
            text, own = str(name).lower(), names.astype(str).str.lower()
            near = names[(own == text) | own.str.startswith(f"{text}:")]
            remedy = f"Names there are such as {names[0]!r}."
            remedy = f"Did you mean {listing(near)}?" if near.size else remedy
            raise ValueError(
                f"{option('condition')} names {name!r}, which is "
                f"{'more than one' if found.size else 'no'} column of {x_name()}. {remedy}"
            )
        places.append(found[0])
    return np.array(places)
