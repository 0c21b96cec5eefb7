"""From images, masks and adjacencies to plain arrays and their `Space`, for both doors."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmtest._core.containers import is_image, is_images
from skmtest._core.lazy import LazyMatrix
from skmtest._core.pvalues import as_families
from skmtest._core.runtime import warn
from skmtest._core.space import Space
from skmtest._types import Floats
from skmtest.exceptions import DiscreteInputWarning


def samples_in_space(X: Any, mask: Any, adjacency: Any) -> tuple[Any, Space | None, list[str]]:
    """`X` as samples by tests, if it has a space; that space; and lines for a summary."""
    affine: Floats | None
    if is_images(X):
        from skmtest.io._images import read_images  # the readers are slow to import

        X, mask, affine, note = read_images(X, mask)
        return X, Space.read(X.shape[1:], mask, adjacency, affine), [note] if note else []
    if mask is None and adjacency is None:
        return X, None, []
    if isinstance(X, LazyMatrix):
        raise ValueError(
            "Genotypes take neither a mask nor an adjacency. Choose variants with select_variants."
        )
    X = X if hasattr(X, "shape") else np.asarray(X)
    if len(X.shape) == 1:
        return X, None, []  # which is refused later
    mask, affine = _mask_of(mask)
    if mask is not None and X.shape == np.shape(mask):
        raise ValueError(
            "X has the shape of the mask, so it is a single image, but a scan needs one for each "
            "sample, along its first axis. For a map of statistics, use adjust."
        )
    space = Space.read(tuple(X.shape[1:]), mask, adjacency, affine)
    return space.inside(X), space, []


def map_in_space(
    given: Any, mask: Any, adjacency: Any, are_pvalues: bool
) -> tuple[Floats, Space] | None:
    """The values inside the mask, and their space. None for tests along a line."""
    affine: Floats | None
    if is_image(given):
        from skmtest.io._images import Grid

        grid = Grid.of(given, "the map")
        values, affine = grid.volume(given, "The map"), grid.affine
        mask = _filled(values, are_pvalues) if mask is None else grid.mask(mask)
    elif is_images(given):
        raise ValueError("adjust takes one map. For an image of each subject, use scan.")
    elif mask is None and adjacency is None:
        return None
    else:
        values, (mask, affine) = np.asanyarray(given), _mask_of(mask)
    space = Space.read(values.shape, mask, adjacency, affine)
    inside = as_families(space.inside(values.reshape(1, -1))[0])
    if are_pvalues and (inside == 0).any() and not (inside < 0).any():
        warn(
            f"{np.count_nonzero(inside == 0):,} p-value(s) inside the mask are exactly 0, and are "
            "rejected. If they stand for cells without a test, write NaN there.",
            DiscreteInputWarning,
        )
    return inside, space


def _filled(values: Floats, are_pvalues: bool) -> Any:
    """The mask of a map that came without one."""
    is_filled = (values != 0) & ~np.isnan(values)
    if not is_filled.any():
        raise ValueError("The map holds nothing but 0 and NaN. Pass it before any threshold.")
    if are_pvalues and (values == 0).any() and not ((values < 0) | (values > 1)).any():
        raise ValueError(
            "This map of p-values has zeros, which may lie outside the brain or be the strongest "
            "findings. Pass its mask."
        )
    return is_filled


def _mask_of(mask: Any) -> tuple[Any, Floats | None]:
    """A mask as an array, and its affine if it is an image."""
    if not is_image(mask):
        return mask, None
    from skmtest.io._images import Grid

    grid = Grid.of(mask, "the mask")
    return grid.mask(mask), grid.affine
