"""NIfTI images in and out, through nibabel."""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from skmtest._core.containers import is_image
from skmtest._core.space import read_mask
from skmtest._types import Flags, Floats, Items

# Affines are stored in float32, and rounded again as quaternions. This is in millimetres.
_SAME_PLACE = 0.01
_MILLIMETRES = {"meter": 1000.0, "micron": 0.001}
# Where the images share less than this much of their cells other than 0, as maps of lesions do,
# a zero is a value and not the outside of the brain.
_LEAST_SHARED = 0.5


@dataclass(frozen=True, eq=False)
class Grid:
    """The voxels of a first image, onto which the others are turned."""

    name: str
    shape: tuple[int, ...]
    affine: Floats

    @classmethod
    def of(cls, given: Any, name: str) -> Grid:
        """That of an image or a path. `name` is for an image without a file."""
        image, name = _opened(given, name)
        return cls(name, (*image.shape, 1, 1)[:3], _affine(image))

    def volumes(self, given: Any, name: str) -> Items:
        """The volumes of an image along the first axis, each in this grid's order and direction."""
        (image, name), orient = _opened(given, name), _nibabel().orientations
        with _naming_damage(name):
            values, affine = np.asanyarray(image.dataobj), _affine(image)
        if values.dtype.kind not in "biuf" or sum(size > 1 for size in values.shape[3:]) > 1:
            raise ValueError(
                f"{name} has {values.dtype} values of shape {values.shape}. Pass images with one "
                "number in each voxel."
            )
        values = values.reshape(*(*values.shape, 1, 1)[:3], -1)
        turn = orient.ornt_transform(*map(orient.io_orientation, (affine, self.affine)))
        affine = affine @ orient.inv_ornt_aff(turn, values.shape)
        values = orient.apply_orientation(values, turn)
        # How far the far corner may be from its place.
        error = np.abs(affine - self.affine)[:3] @ [*self.shape, 1]
        if values.shape[:3] != self.shape or error.max() > _SAME_PLACE:
            how = f"its affine differs, by up to {error.max():.3g} mm"
            if values.shape[:3] != self.shape:
                how = f"its shape is {values.shape[:3]}, against {self.shape}"
            raise ValueError(
                f"{name} is not in the space of {self.name}: {how}. Resample it first, as "
                "nilearn.image.resample_to_img does."
            )
        return np.moveaxis(values, 3, 0)

    def volume(self, given: Any, name: str) -> Items:
        """The same for an image that must be a single volume."""
        if len(volumes := self.volumes(given, name)) > 1:
            raise ValueError(
                f"{name} has {len(volumes):,} volumes, where one is needed. For an image of each "
                "subject, use scan."
            )
        return volumes[0]

    def mask(self, given: Any) -> Flags:
        """From an image, a path or an array."""
        inside = read_mask(self.volume(given, "The mask") if is_image(given) else given)
        if (*inside.shape, 1, 1)[:3] != self.shape or inside.ndim > 3:
            raise ValueError(
                f"The mask has the shape {inside.shape}, but {self.name} has {self.shape}. Pass a "
                "mask in the images' space."
            )
        return inside.reshape(self.shape)


def read_images(given: Any, mask: Any) -> tuple[Items, Flags, Floats, str]:
    """Samples by the voxels inside; the mask; the affine; and a line on a mask that was made."""
    images = [given] if is_image(given) else list(given)
    grid = Grid.of(images[0], "the first image")
    inside = None if mask is None else grid.mask(mask)
    # Of each volume, only the voxels that may be tested are held.
    rows: list[tuple[Items, Items | None]] = []
    n_filled = np.zeros(grid.shape, np.int32)
    for number, image in enumerate(images):
        for volume in grid.volumes(image, f"Image {number}"):
            if inside is None:
                is_filled = (volume != 0) & ~np.isnan(volume)
                n_filled += is_filled
                rows.append((volume[is_filled], np.packbits([is_filled, np.isnan(volume)])))
            else:
                rows.append((volume[inside], None))
    if len(rows) == 1:
        raise ValueError(
            "X is a single image, but a scan needs one for each sample. For a map of statistics, "
            "use adjust."
        )
    note = ""
    if inside is None:
        inside, note = _shared_voxels(n_filled, len(rows))
    dtype = np.result_type(np.float32, *{values.dtype for values, _ in rows})
    matrix = np.empty((len(rows), np.count_nonzero(inside)), dtype)
    while rows:
        values, flags = rows.pop()
        if flags is not None:
            is_filled, is_nan = (
                np.unpackbits(flags, count=2 * inside.size).view(bool).reshape(2, -1)
            )
            volume = np.where(is_nan, np.nan, 0).astype(dtype)
            volume[is_filled] = values
            values = volume[inside.ravel()]
        matrix[len(rows)] = values
    return matrix, inside, grid.affine, note


def _shared_voxels(n_filled: Items, n_images: int) -> tuple[Flags, str]:
    in_all, in_any = n_filled == n_images, n_filled > 0
    if not in_any.any():
        raise ValueError("The images hold nothing but 0 and NaN. Check how they were written.")
    if in_all.sum() < _LEAST_SHARED * in_any.sum():
        return in_any, (
            f"Mask: the {in_any.sum():,} voxels that any image fills. Zeros there are values, "
            "since few voxels are filled in all"
        )
    note = f"Mask: the {in_all.sum():,} voxels that are neither 0 nor NaN in any image"
    if n_partial := np.count_nonzero(in_any & ~in_all):
        note += f". To test the {n_partial:,} that only some images fill, pass a mask"
    return in_all, note


def as_image(values: Items, affine: Floats) -> Any:
    """A NIfTI image, with 0 and 1 for flags."""
    kind = np.uint8 if values.dtype == bool else float
    image = _nibabel().Nifti1Image(values.astype(kind), affine)
    image.header.set_xyzt_units("mm")
    return image


def _opened(given: Any, name: str) -> tuple[Any, str]:
    """The image, and its file's name if it has one."""
    if not is_image(given):
        raise ValueError(f"{name} is neither a NIfTI image nor a path; got {given!r:.80}.")
    if isinstance(given, str | os.PathLike):
        path, nibabel = Path(given).expanduser(), _nibabel()
        if not path.is_file():
            raise FileNotFoundError(
                f"There is no image file {path}. For several images, pass a list of paths, in the "
                "order of the samples."
            )
        with _naming_damage(str(path)):
            given = nibabel.load(path)
    name = given.get_filename() or name
    if getattr(given, "affine", None) is None:
        raise ValueError(
            f"{name} has no affine, so it is no volume. For a surface, pass an array of the "
            "vertices' values, with an adjacency."
        )
    return given, name


def _affine(image: Any) -> Floats:
    """To millimetres, whatever the image's unit."""
    unit = image.header.get_xyzt_units()[0] if hasattr(image.header, "get_xyzt_units") else "mm"
    return np.diag([*[_MILLIMETRES.get(unit, 1.0)] * 3, 1]) @ image.affine


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    nibabel = _nibabel()
    kinds = nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError
    try:
        yield
    except (*kinds, EOFError, OSError, zlib.error) as error:
        raise ValueError(
            f"{name} cannot be read as an image ({error}). If it is cut short, copy it again. For "
            "a table or genotypes, see skmtest.io."
        ) from None


def _nibabel() -> ModuleType:
    try:
        import nibabel
    except ImportError as error:
        raise ImportError(
            "NIfTI images need the extra skmtest[image]. Get it with: pip install nibabel"
        ) from error
    return nibabel
