"""Findings as a BED file."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

from skmtest import scan
from skmtest.exceptions import SkmtestWarning
from skmtest.io import read_genotypes
from skmtest.io._output.draft import write_whole

Y = np.arange(400) % 2
POSITIONS = 10**9 + 50 * np.arange(40)


def found(effect=1.0, names=None, **options):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(Y.size, 40)), columns=names)
    X.iloc[:, 8:12] += effect * Y[:, None]
    return scan(
        X, Y, **{"groups": ["chr7"] * 40, "positions": POSITIONS, "method": "holm"} | options
    )


def fields(result):
    (line,) = result.to_bed().splitlines()
    return line.split("\t")


@pytest.mark.parametrize("pool", [False, True])
def test_intervals_are_half_open_from_zero(pool):
    result = found(pool=pool)
    row, cells = (result.regions if pool else result.clusters).iloc[0], fields(result)
    assert cells[:4] == ["chr7", "1000000399", "1000000550", str(row["peak_name"])]
    assert cells[4:6] == [f"{-10 * np.log10(row['pvalue_adjusted']):.0f}", "."]
    np.testing.assert_allclose([*map(float, cells[6:])], [*row.filter(like="pvalue")], rtol=1e-5)
    assert fields(found(pool=pool, positions=POSITIONS[::-1]))[1:3] == ["1000001399", "1000001550"]
    assert found(0, pool=pool).to_bed() == ""
    score, _, tiny, adjusted = fields(found(100, pool=pool))[4:]
    assert score == "1000" and int(tiny.split("e")[1]) < int(adjusted.split("e")[1]) < -400


def test_labels_stay_text_on_one_line():
    cells = fields(found(names=[f"00{i}\tb\nc d\u2028e" for i in range(40)], groups=[7.0] * 40))
    assert cells[0] == "7" and cells[3][:2] == "00" and cells[3].endswith("_b_c_d_e")
    assert fields(found(groups=np.array([b"X"] * 40)))[0] == "X"


def test_a_scan_without_a_map_is_refused():
    for options, message in [
        ({"groups": None}, "had no groups\\."),
        ({"groups": None, "positions": None}, "no groups and no positions"),
        ({"positions": 1.5 + np.arange(40)}, "one is 1.5"),
        ({"positions": np.arange(40)}, "one is 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            found(**options).to_bed()
    with pytest.warns(SkmtestWarning, match="leaves out 1 finding"):
        cells = fields(found(positions=np.where(np.arange(40) == 8, np.nan, POSITIONS)))
    assert cells[1] == "1000000449"


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    result, path = found(), tmp_path / "found.bed"
    result.to_bed(f"{path}.gz")
    assert gzip.decompress(Path(f"{path}.gz").read_bytes()).decode() == result.to_bed()
    result.to_bed(path)

    def fill_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fill_disk)
    with pytest.raises(OSError, match=r"found\.bed"):
        found(0).to_bed(path)
    assert path.read_text() == result.to_bed() and len([*tmp_path.iterdir()]) == 2


def test_genotypes_keep_the_chr_of_their_file(tmp_path):
    calls = np.random.default_rng(0).binomial(2, 0.4, (Y.size, 40)).astype(float)
    to_bed(tmp_path / "g.bed", calls, {"chromosome": ["chr7"] * 40, "bp_position": POSITIONS})
    result = scan(read_genotypes(tmp_path / "g.bed"), calls[:, 9] + Y)
    assert fields(pickle.loads(pickle.dumps(result)))[0] == "chr7"
    assert set(result.tests["chrom"]) == {"7"}


def test_a_compressed_file_is_in_blocks_that_state_their_size(tmp_path):
    text = "".join(f"{number}\n" for number in np.random.default_rng(0).random(20_000))
    write_whole(text, tmp_path / "x.gz")
    rest, blocks = (tmp_path / "x.gz").read_bytes(), []
    while rest:
        assert rest[12:16] == b"BC\x02\x00"
        size = 1 + int.from_bytes(rest[16:18], "little")
        blocks.append(gzip.decompress(rest[:size]))
        rest = rest[size:]
    assert b"".join(blocks).decode() == text and not blocks[-1]
    assert len(blocks) > 3 and max(map(len, blocks)) <= 2**16
