import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skmtest.exceptions import SkmtestWarning
from skmtest.io import match_panel, read_genotypes, read_results
from skmtest.io._genotypes.matching import match_variants


@pytest.fixture
def panel(write, calls):
    return read_genotypes(write("panel.bed", calls, chrom=np.repeat(["22", "23"], 30)))


@pytest.fixture
def scattered(write):
    """Open a panel with variants at these positions."""
    return lambda position: read_genotypes(
        write("wide.bed", np.ones((4, len(position))), position=position)
    )


def test_a_table_gets_a_column_for_each_test(panel, calls, tmp_path):
    path = tmp_path / "results.tsv"
    path.write_text("CHR BP P\nchrX 3100 0.1\nchr22 250 0.2\nchr22 200 0.3\nchr1 200 0.4\n")
    table = read_results(path)
    match = match_panel(table, panel)
    assert match.tests.index.equals(table.tests.index)
    assert match.tests["in_panel"].tolist() == [False, True, False, True]
    assert (match.share, match.genotypes.groups.tolist()) == (0.5, [0, 1, 1, 2])
    assert "2 of 4 tests matched (50%)" in match.summary()
    expected = np.full((37, 4), np.nan)
    expected[:, [1, 3]] = calls[:, [1, 30]]
    assert_array_equal(match.genotypes, expected)
    assert_array_equal(match.genotypes.column_sums().n_present, np.isfinite(expected).sum(axis=0))
    view = pickle.loads(pickle.dumps(match.genotypes[5:].columns_between(2, 4)))
    assert_array_equal(view, expected[5:, 2:])


def test_names_alone_take_the_panels_order(panel, calls):
    tests = pd.DataFrame({"name": [*panel.feature_names, "other"]}).sample(frac=1, random_state=0)
    match = match_panel(tests, panel)
    assert match.tests.index.tolist() == list(range(61))
    assert_array_equal(match.tests["position"], [*panel.positions, np.nan])
    assert_array_equal(match.genotypes[:, :60], calls)


def test_a_test_without_a_position_is_found_by_name(panel):
    tests = panel.variants.assign(chrom=np.repeat(["22", "X"], 30))
    tests.loc[40, "position"] = None
    match = match_panel(tests, panel)
    assert (match.share, match.tests.index.tolist()) == (1, list(range(60)))


@pytest.mark.parametrize(
    ("alleles", "expected"),
    [
        ([("A", "G"), ("c", "a")], [1, 0]),  # either order, either case
        ([("T", "C")], [1]),  # the other strand
        ([("A", "T")], [-1]),  # another variant at that place
        ([("G", None)], [1]),
        ([("A", None)], [-1]),  # could be either
        ([(None, None)], [-1]),
        ([("G", "A"), ("G", "A")], [1, -1]),  # a column serves once
        ([("T", "C"), ("G", "A")], [-1, 1]),  # and serves the better claim
        ([("AT", "A")], [-1]),  # the insertion or the deletion
    ],
)
def test_alleles_settle_variants_at_one_position(write, calls, alleles, expected):
    own = [("C", "A"), ("G", "A"), ("AT", "A"), ("A", "AT"), ("G", "A")]
    path = write("x.bed", calls[:, :5], position=[5, 5, 5, 5, 9], alleles=own)
    first, second = zip(*alleles, ("A", "G"), strict=True)
    position = [5] * len(alleles) + [9]
    found = match_variants(read_genotypes(path), position=position, allele1=first, allele2=second)
    assert found.columns.tolist() == [*expected, 4]


@pytest.mark.parametrize("name", ["v{}", "."])
@pytest.mark.parametrize(("ref", "one", "other"), [("G", "A", "T"), ("G", "GA", "GAA")])
def test_a1_names_the_allele_at_a_site_with_several(write, calls, tmp_path, name, ref, one, other):
    """PLINK 2 has no row for the commonest allele, so at even sites one row is that of REF."""
    position = np.repeat(np.arange(1, 9), 2)
    names, alleles = [name.format(at) for at in position], [(one, ref), (other, ref)] * 8
    path = write("x.bed", calls[:, :16], position=position, names=names, alleles=alleles)
    rows = ["#CHROM POS ID REF ALT A1 TEST OBS_CT P"]
    for at in range(1, 9):
        for p, tested in ((0.5, one if at % 2 else ref), (0.25, other)):
            rows.append(f"1 {at} {name.format(at)} {ref} {one},{other} {tested} ADD 37 {p}")
    (tmp_path / "x.glm").write_text("\n".join([*rows, ""]))
    with warnings.catch_warnings(action="error"):
        match = match_panel(read_results(tmp_path / "x.glm"), read_genotypes(path))
    assert_array_equal(match.genotypes, calls[:, match.tests.index])


def test_each_family_may_use_a_column(panel, calls):
    tests = pd.DataFrame({"chrom": 22, "position": [200, 100, 100], "family": ["a", "b", "a"]})
    match = match_panel(tests, panel)
    assert_array_equal(match.genotypes, calls[:, [0, 1, 0]])
    assert match.genotypes.groups.tolist() == [0, 0, 1]


def test_another_build_is_refused_unless_names_bridge_it(panel):
    tests = panel.variants.assign(position=panel.positions + 7)
    with pytest.raises(ValueError, match="different genome builds"):
        match_panel(tests.drop(columns="name"), panel)
    match = match_panel(tests, panel)
    assert match.share == 1
    assert_array_equal(match.tests["position"], tests["position"])
    with pytest.raises(ValueError, match="names like 'rs22_100'"):
        match_panel(pd.DataFrame({"name": ["a", "b"]}), panel)


def test_chance_matches_in_a_dense_panel_do_not_hide_another_build(scattered):
    positions = np.sort(np.random.default_rng(0).choice(200_000, 30_000, replace=False)) + 1
    with pytest.raises(ValueError, match=r"Only \d+ .* genome builds"):
        match_variants(scattered(positions), position=positions[::10] + 321)


def test_a_sparse_or_partial_panel_is_no_error(scattered):
    positions = np.cumsum(np.random.default_rng(0).integers(1, 2000, 20_000))
    assert match_variants(scattered(positions[::200]), position=positions).share == 0.005
    tests = {"chrom": np.repeat(np.arange(1, 201), 100), "position": positions}
    assert match_variants(scattered(positions[:100]), **tests).share == 0.005
    with pytest.warns(SkmtestWarning, match="little gain"):
        match_variants(scattered(positions[::19]), position=positions[::20])
