"""NIfTI images give what their arrays give, however they were stored."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmtest import adjust, scan

nib = pytest.importorskip("nibabel")

AFFINE = np.array([[-2, 0, 0, 10], [0, 2.5, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1.0]])
MASK = np.pad(np.ones((5, 6, 4), bool), [(1, 2), (1, 0), (0, 1)])


@pytest.fixture
def volumes():
    values = np.random.default_rng(0).normal(size=(12, *MASK.shape)).astype(np.float32)
    values[:, 2, 3, 1] += 9
    return values * MASK


def image(values, affine=AFFINE):
    return nib.Nifti1Image(np.asarray(values, np.float32), affine)


def saved(images, folder, ending=".nii.gz"):
    paths = [folder / f"sub{at}{ending}" for at in range(len(images))]
    for one, path in zip(images, paths, strict=True):
        nib.save(one, path)
    return paths


def turned(one):
    return one.as_reoriented([[2, -1], [0, 1], [1, -1]])


def in_microns(values):
    one = image(values, np.diag([1000, 1000, 1000, 1]) @ AFFINE)
    one.header.set_xyzt_units("micron")
    return one


FORMS = {
    "list": lambda v, _: [*map(image, v)],
    "4-D": lambda v, _: image(np.moveaxis(v, 0, -1)),
    "4-D file": lambda v, folder: str(saved([image(np.moveaxis(v, 0, -1))], folder)[0]),
    "paths": lambda v, folder: saved([*map(image, v)], folder),
    "a column of paths": lambda v, f: pd.Series(map(str, saved([*map(image, v)], f, ".img"))),
    "NaN outside": lambda v, _: [image(np.where(MASK, one, np.nan)) for one in v],
    "a fourth axis of 1": lambda v, _: [image(one[..., None]) for one in v],
    "one is turned": lambda v, _: [*map(image, v[:-1]), turned(image(v[-1]))],
    "microns": lambda v, _: [*map(in_microns, v)],
}


@pytest.mark.parametrize("mask", [None, MASK, image(MASK), turned(image(MASK))], ids=range(4))
@pytest.mark.parametrize("form", FORMS)
def test_images_give_what_their_arrays_give(volumes, tmp_path, form, mask):
    result = pickle.loads(pickle.dumps(scan(FORMS[form](volumes, tmp_path), mask=mask)))
    assert_allclose(result.tests["pvalue"], scan(volumes, mask=MASK).tests["pvalue"], rtol=1e-5)
    assert_allclose(result.clusters[["x", "y", "z"]], [[6, -12.5, 8]])
    assert "voxel 2, 3, 1, at 6, -12.5, 8 mm" in result.summary()
    effects = result.to_map("effect")
    assert_allclose(effects.affine, AFFINE)
    assert_allclose(effects.get_fdata(), np.where(MASK, volumes.mean(axis=0), np.nan), atol=1e-5)


def test_a_mask_image_places_an_array(volumes, tmp_path):
    hits = scan(volumes[:, MASK], mask=saved([image(MASK)], tmp_path)[0]).to_map("reject")
    nib.save(hits, tmp_path / "hits.nii")
    assert_array_equal(np.argwhere(nib.load(tmp_path / "hits.nii").get_fdata()), [[2, 3, 1]])


def test_zeros_lie_outside_unless_the_images_share_few_voxels(volumes):
    volumes[0, 1] = 0
    result = scan([*map(image, volumes)])
    assert len(result.tests) == 96
    assert "the 24 that only some images fill" in result.summary()
    lesions, y = volumes > 0.5, np.arange(12.0)
    found = scan([*map(image, lesions)], y, null="normal")
    expected = scan(lesions, y, mask=lesions.any(axis=0), null="normal")
    assert_allclose(found.tests["pvalue"], expected.tests["pvalue"], rtol=1e-5)


def test_a_map_of_pvalues_with_zeros_needs_its_mask(volumes):
    z = volumes[0]
    pvalues = image(2 * stats.norm.sf(np.abs(z / 1.5)) * MASK)
    assert len(adjust(image(z), distribution=stats.norm()).tests) == MASK.sum()
    assert len(adjust(pvalues, mask=image(MASK)).clusters) == 1
    with pytest.raises(ValueError, match="Pass its mask"):
        adjust(pvalues)
    with pytest.raises(ValueError, match="For statistics pass their distribution"):
        adjust(image(z))


def test_faults_name_the_image(volumes, tmp_path):
    moved = AFFINE + np.eye(4, k=3)
    paths = saved([*map(image, volumes[1:]), image(volumes[0], moved)], tmp_path)
    with pytest.raises(ValueError, match=r"sub11.nii.gz is not in the space of .*sub0"):
        scan(paths)
    with pytest.raises(ValueError, match=r"The mask is not in the space.*its shape"):
        scan(paths[:5], mask=image(MASK[1:]))
    paths[3].write_bytes(paths[3].read_bytes()[:400])
    with pytest.raises(ValueError, match=r"sub3.nii.gz cannot be read"):
        scan(paths[:5])
    with pytest.raises(FileNotFoundError, match="list of paths"):
        scan(str(tmp_path / "sub*.nii.gz"))
    with pytest.raises(ValueError, match="use adjust"):
        scan(paths[0])
    for several in (paths[:2], image(np.moveaxis(volumes, 0, -1))):
        with pytest.raises(ValueError, match="use scan"):
            adjust(several, distribution=stats.norm())
