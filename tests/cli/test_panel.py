"""`skmtest adjust --panel`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from joblib import parallel_config


@pytest.fixture
def tests(adjust):
    """Two chromosomes in which each variant has three exact copies, and a file for each.

    There are too few tests for their p-values to show the copies.
    """
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.4, (100, 20)).repeat(4, axis=1).astype(float)
    table = pd.DataFrame(
        {
            "SNP": [f"rs{i}" for i in range(80)],
            "CHR": np.repeat([1, 2], 40),
            "BP": np.tile(1000 * np.arange(1, 41), 2),
            "P": np.r_[0.002, np.linspace(0.05, 0.99, 19)][rng.permutation(20)].repeat(4),
        }
    )
    for chrom, part in table.groupby("CHR"):
        sites = {"chromosome": part["CHR"], "bp_position": part["BP"], "sid": part["SNP"]}
        to_bed(f"chr{chrom}.bed", calls[:, part.index], {k: list(v) for k, v in sites.items()})
    return table


PANEL = ("--panel", "chr1.bed", "chr2.bed")


@pytest.mark.parametrize("method", ["cluster_fwer", "cluster_bh --unit cluster"])
def test_the_panel_gives_the_gain_of_its_copies(adjust, tests, method):
    run = adjust("--method", *method.split(), *PANEL, table=tests)
    assert run.table["p_adjusted"].min() == pytest.approx(20 * 0.002, rel=0.1)
    assert "Panel: 80 of 80 tests matched" in run.stderr
    assert not adjust("--method", *method.split(), table=tests).table["reject"].any()


def test_a_test_that_the_panel_lacks_counts_in_full(adjust, tests):
    run = adjust("--panel", "chr1.bed", table=tests)
    assert run.table["p_adjusted"].min() == pytest.approx((10 + 40) * 0.002, rel=0.1)
    assert "40 of 80 tests matched" in run.stderr


def test_names_alone_take_their_positions_from_the_panel(adjust, tests):
    placed = adjust(*PANEL, "--clusters=a.tsv", table=tests).table.set_index("SNP")
    run = adjust(*PANEL, "--clusters=b.tsv", table=tests[["SNP", "P"]].sort_values("P"))
    assert run.table["p_adjusted"].tolist() == placed.loc[run.table["SNP"], "p_adjusted"].tolist()
    first, second = (pd.read_csv(name, sep="\t") for name in ("a.tsv", "b.tsv"))
    pd.testing.assert_frame_equal(first.drop(columns=["CHR", "BP"]), second)
    assert "Warning" not in run.stderr


def test_each_family_gets_its_own_columns_on_any_number_of_cores(adjust, tests):
    table = pd.concat([tests.assign(trait="all"), tests[::4].assign(trait="thinned")])
    run = adjust(*PANEL, "--by=trait", table=table)
    least = run.table.groupby("trait")["p_adjusted"].min()
    np.testing.assert_allclose(least, 20 * 0.002, rtol=0.1)
    with parallel_config("threading"):  # processes would take seconds to start
        assert adjust(*PANEL, "--by=trait", "--jobs=2", table=table).stdout == run.stdout


def test_the_panel_is_never_overwritten(adjust, tests):
    before = Path("chr2.bim").read_bytes()
    assert adjust(*PANEL, "-o", "chr2.bim", table=tests).status == 2
    assert Path("chr2.bim").read_bytes() == before
