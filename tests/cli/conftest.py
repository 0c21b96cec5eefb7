import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from skmtest._cli import main


@dataclass
class Run:
    status: int
    stdout: str
    stderr: str

    @property
    def table(self):
        assert self.status == 0, self.stderr
        return pd.read_csv(io.StringIO(self.stdout), sep="\t")


@pytest.fixture
def adjust(tmp_path, monkeypatch):
    """Run the command in an empty folder, with `table` on standard input."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, table=None):
        if isinstance(table, pd.DataFrame):
            table = table.to_csv(sep="\t", index=False)
        source = [] if table is None else ["-"]
        result = CliRunner().invoke(
            main, ["adjust", *source, *map(str, arguments)], input=table, catch_exceptions=False
        )
        return Run(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def study():
    """Three chromosomes of strongly correlated markers, with two regions of true effects."""
    rng = np.random.default_rng(0)
    z = np.convolve(rng.normal(size=6029), np.full(30, 30**-0.5), mode="valid")
    z[500:510] = 6 + rng.random(10)
    z[4500:4505] = 7 + rng.random(5)
    index = np.arange(z.size)
    return pd.DataFrame(
        {
            "SNP": [f"rs{i}" for i in index],
            "CHR": np.repeat(["2", "10", "X"], 2000),
            "BP": 100 * (index % 2000 + 1),
            "P": 2 * stats.norm.sf(np.abs(z)),
        }
    )
