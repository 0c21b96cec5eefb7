import io

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from click.testing import CliRunner
from scipy import signal

from skmtest._cli import main
from skmtest.io import read_genotypes


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def linked(rng):
    """Make common variants, each linked to its neighbours."""

    def make(n_samples, n_variants, linkage=0.9):
        noise = rng.normal(size=(2, n_samples, n_variants + 100))
        latent = signal.lfilter([np.sqrt(1 - linkage**2)], [1, -linkage], noise)[..., 100:]
        return (latent > rng.uniform(0, 0.8, n_variants)).sum(axis=0).astype(float)

    return make


@pytest.fixture
def bed(tmp_path, monkeypatch):
    """Write study.bed in the working folder, and open it. Variants are v0, v1... 1 kb apart."""
    monkeypatch.chdir(tmp_path)

    def write(calls, chrom="1", position=None, sex=0, name="study"):
        n, m = calls.shape
        lists = {
            "iid": [f"s{row}" for row in range(n)],
            "sex": np.broadcast_to(sex, n),
            "sid": [f"v{at}" for at in range(m)],
            "chromosome": np.broadcast_to(chrom, m).astype(str),
            "bp_position": 10**7 + 1000 * np.arange(m) if position is None else position,
            "allele_1": ["G"] * m,
            "allele_2": ["A"] * m,
        }
        to_bed(f"{name}.bed", np.array(calls, float), lists, num_threads=1)
        return read_genotypes(f"{name}.bed")

    return write


@pytest.fixture
def command(bed):
    """Run a command, with any columns as people.tsv. Return its table and what it said."""

    def run(line, status=0, **columns):
        if columns:
            people = pd.DataFrame(columns).rename(index="s{}".format)
            people.to_csv("people.tsv", sep="\t", index_label="IID", na_rep="NA")
        done = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert bool(done.exit_code) == bool(status), done.stderr
        table = pd.read_csv(io.StringIO(done.stdout), sep="\t") if done.stdout else None
        return table, " ".join(done.stderr.split())

    return run
