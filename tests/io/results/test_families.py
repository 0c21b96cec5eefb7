"""Several families in one table, and what a panel needs to know of each test."""

import io

import numpy as np
import pandas as pd
import pytest

from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_results
from skmtest.io._results.header import results_kind
from skmtest.io._results.read import read_tests
from skmtest.io._table.file import open_table

pytestmark = pytest.mark.filterwarnings("error")


def text(frame):
    return io.StringIO(frame.to_csv(index=False))


def scan(source, **options):
    with open_table(source, results_kind(None)) as table:
        return read_tests(table, **options)


@pytest.fixture
def traits():
    rng = np.random.default_rng(0)
    markers = pd.DataFrame({"snp": [f"m{i}" for i in range(12)], "chr": [1, 2] * 6})
    markers["pos"] = [0, 5, 7, 7, 7, -9, 3, 2, 9, 8, 1, 4]
    table = pd.concat([markers.assign(n=len(name), what=name) for name in ("t10", "t9")])
    return table.assign(p=rng.random(24)).sample(frac=1, random_state=0)


def test_each_family_is_ordered_as_if_it_stood_alone(traits):
    whole = scan(text(traits), by="what", variants=True)
    assert whole.family_names == ["t9", "t10"]
    for name, family in zip(whole.family_names, whole.families(), strict=True):
        alone = scan(text(traits[traits["what"] == name]), variants=True)
        np.testing.assert_array_equal(family.packed, alone.packed)
        np.testing.assert_array_equal(family.positions, alone.positions)
        assert family.variants.equals(alone.variants)
        assert family.n_placed == 11
    tests = read_results(text(traits), by="what").tests
    assert tests["family"].tolist() == traits["what"].iloc[tests.index].tolist()


@pytest.mark.parametrize(
    ("dropped", "message"),
    [([], "values of 'what'.*`by`"), (["pos"], "of 'what'"), (["what", "n"], "more than once")],
)
def test_markers_repeated_under_several_traits_get_a_warning(traits, dropped, message):
    options = {"pos_column": "none"} if "pos" in dropped else {}
    with pytest.warns(SkmtestWarning, match=message):
        read_results(text(traits.drop(columns=dropped)), **options)


def test_other_alleles_at_a_site_are_no_other_trait(traits):
    sites = traits.assign(ref="A", alt=traits["what"].map({"t9": "C", "t10": "G"}))
    assert not scan(text(sites.drop(columns=["what", "n"]))).doubts


def test_a_test_without_a_family_is_refused():
    with pytest.raises(ValueError, match="line 3 has nothing in 'trait'"):
        read_results(io.StringIO("trait,p\na,0.1\n,0.2\n"), by="trait")


def test_names_and_alleles_follow_their_tests():
    lines = "CHR BP SNP A1 A2 P\n2 5 . t 0 0.1\n1 9 rs9 a ct NA\n1 7 rs7 g - 0.3\n"
    tests = read_results(io.StringIO(lines)).tests[["name", "allele1", "allele2"]]
    assert tests.fillna("?").to_numpy().tolist() == [["rs7", "G", "-"], ["?", "T", "?"]]
    assert scan(io.StringIO(lines)).variants is None


def test_positions_can_be_supplied_afterwards():
    before = scan(io.StringIO("snp p\na 0.1\nb 0.2\nc 0.3\nd 0.4\n"), variants=True)
    assert "no positions" in before.order_doubt
    after = before.relocated(["chr10", None, "2", "10"], [7, np.nan, 9, 3])
    assert after.variants["name"].tolist() == ["c", "d", "a", "b"]
    assert after.packed.tolist() == [0.3, 0.4, 0.1, 0.2]
    assert (after.chromosomes, after.n_placed, after.order_doubt) == (["2", "10"], 3, None)
    assert after.notes[-1].startswith("Unplaced: 1 test")
