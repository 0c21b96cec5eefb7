"""Containers of other packages: AnnData, xarray and nibabel. None is imported unless a user has."""

from __future__ import annotations

import os
import sys
from collections.abc import Hashable
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from skmtest._types import Flags

_IMAGE_ENDINGS = (".nii", ".nii.gz", ".img", ".img.gz", ".hdr", ".mgh", ".mgz", ".gii")


class AxisLabels(TypedDict):
    """The arguments of `xarray.DataArray` beside the values, in plain types that can be pickled."""

    dims: tuple[Hashable, ...]
    coords: dict[Hashable, tuple[object, ...]]


def is_from(given: object, module: str, name: str) -> bool:
    """Whether `given` is of that class. If its module is not loaded, nothing can be."""
    return isinstance(given, getattr(sys.modules.get(module), name, ()))


def is_anndata(X: object) -> bool:
    """Whether `X` is AnnData."""
    return is_from(X, "anndata", "AnnData")


def is_image(given: object) -> bool:
    """Whether `given` is one of nibabel's images or a path, which can only be that of one."""
    return isinstance(given, str | os.PathLike) or is_from(
        given, "nibabel.filebasedimages", "FileBasedImage"
    )


def is_images(given: Any) -> bool:
    """Whether `given` is an image, or a list of them."""
    if not isinstance(given, list | tuple | np.ndarray | pd.Series):
        return is_image(given)
    first = next(iter(given), None) if getattr(given, "ndim", 1) == 1 else None
    # Other text is a slip in a list of numbers.
    return first.lower().endswith(_IMAGE_ENDINGS) if isinstance(first, str) else is_image(first)


def values_of(X: Any) -> Any:
    """The matrix in AnnData, read into memory, and any other input as it is."""
    if not is_anndata(X):
        return X
    if X.X is None:
        raise ValueError("The AnnData has no X. Put the layer to test there, or pass that layer.")
    return X.X.to_memory() if hasattr(X.X, "to_memory") else X.X


def annotation(X: Any, axis: str, given: Any, argument: str) -> Any:
    """Where `given` names columns of AnnData's `axis`, "obs" or "var": those. Else `given`."""
    if not is_anndata(X) or not isinstance(given, str | list | tuple):
        return given
    table, names = getattr(X, axis), [given] if isinstance(given, str) else list(given)
    if not all(isinstance(name, str) for name in names):
        return given
    unknown = [name for name in names if name not in table.columns]
    if unknown and not isinstance(given, str) and len(names) == len(table):
        return given  # a label for each row
    if unknown:
        raise ValueError(
            f"{argument} names {unknown[0]!r}, which is no column of .{axis}. Its columns are "
            f"{', '.join(map(repr, table.columns)) or 'none'}."
        )
    return table[given if isinstance(given, str) else names]


def axis_labels(X: Any, n_skipped: int) -> AxisLabels | None:
    """Of an xarray, the dimensions after the first `n_skipped`, and the coordinates along them."""
    if not is_from(X, "xarray", "DataArray"):
        return None
    dims = X.dims[n_skipped:]
    coords: dict[Hashable, tuple[object, ...]] = {
        name: (coord.dims, np.array(coord), dict(coord.attrs))
        for name, coord in X.coords.items()
        if set(coord.dims) <= set(dims)
    }
    return {"dims": dims, "coords": coords}


def shaped(column: pd.Series, axes: AxisLabels | None, mask: Flags | None = None) -> Any:
    """A value for each test in the shape of one sample, under any labels that the input had.

    With a `mask`, the shape is its own, and the cells outside it are NaN or False.
    """
    index, shape = column.index, column.shape
    if isinstance(index, pd.MultiIndex) and mask is None:
        grid = pd.MultiIndex.from_product(map(range, index.levshape))
        shape = index.levshape if index.equals(grid) else shape
    is_named = len(shape) == 1 and not index.equals(pd.RangeIndex(len(index)))
    if axes is None and mask is None and is_named:
        return column.copy()
    is_nullable = isinstance(column.array, pd.arrays.IntegerArray)
    values = column.to_numpy(float, na_value=np.nan) if is_nullable else column.to_numpy(copy=True)
    if mask is not None:
        shape, inside = mask.shape, values
        values = np.full(shape, False if inside.dtype == bool else np.nan)
        values[mask] = inside
    if axes is None:
        return values.reshape(shape)
    import xarray

    return xarray.DataArray(values.reshape(shape), name=column.name, **axes)
