"""`scan` and `cis` on a Dask cluster that loses a part of itself."""

import os
import socket
import threading
import time

import dask
import distributed
import joblib
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from click.testing import CliRunner

import skmtest
from skmtest._cli import main

N = 300
SCAN = "scan study.bed people.tsv --trait height,ill --adjust-for age --jobs 1"
CIS = "cis study.bed genes.bed"


def run(line, cluster=None):
    flags = [] if cluster is None else ["--scheduler", cluster.scheduler_address]
    return CliRunner().invoke(main, [*line.split(), *flags], catch_exceptions=False)


@pytest.fixture(autouse=True)
def people(tmp_path, monkeypatch):
    """There are enough samples for joblib to scatter a loose argument, which takes 1 kB."""
    monkeypatch.chdir(tmp_path)
    rng, names = np.random.default_rng(0), [f"s{row}" for row in range(N)]
    places = {"chromosome": ["1"] * 120, "bp_position": 1000 * np.arange(1, 121)}
    to_bed("study.bed", rng.binomial(2, 0.4, (N, 120)).astype(float), {"iid": names} | places)
    table = pd.DataFrame(rng.normal(size=(N, 2)), pd.Index(names, name="IID"), ["age", "height"])
    table.assign(ill=rng.integers(1, 3, N)).to_csv("people.tsv", sep="\t")
    genes = pd.DataFrame({"#chr": [1], "start": 49_999, "end": 50_000, "id": "gene"})
    genes.join(table[["height"]].T.reset_index(drop=True)).to_csv("genes.bed", index=False)
    return table


def ending_once(mark):
    # Defined here, it goes to the workers whole. Another package may have the name `tests` there.
    class EndOnce(distributed.WorkerPlugin):
        """Ends the first worker that starts on a task."""

        def transition(self, key, start, finish, **_):
            if finish == "executing":
                try:
                    mark.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    return EndOnce()


def test_a_lost_worker_costs_only_time(people, local_cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("skmtest._core.matrix._PIECE_VALUES", 20 * N)
    cluster, mark = local_cluster(n_workers=2, threads_per_worker=1), tmp_path / "ended"
    with cluster, distributed.Client(cluster) as client:
        client.register_plugin(ending_once(mark))
        for line in (SCAN, CIS):
            shared = run(line, cluster)
            assert shared.exit_code == 0 and shared.stdout == run(line).stdout
            mark.unlink()

        # Python's way there is joblib, which must scatter nothing that a worker could lose.
        monkeypatch.setattr(client, "scatter", None)
        study = skmtest.io.read_genotypes("study.bed"), people["height"]
        client.wait_for_workers(2)
        with joblib.parallel_config(backend="dask"):
            found = skmtest.scan(*study)
        assert mark.exists() and found.tests.equals(skmtest.scan(*study).tests)

        monkeypatch.setattr("skmtest._cli.scheduler.input_files", lambda _: ["elsewhere.bed"])
        assert "cannot see" in run(SCAN, cluster).stderr


@pytest.fixture
def one_thread(local_cluster):
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        local_cluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp") as own,
    ):
        yield own


@pytest.mark.parametrize("line", [SCAN, CIS])
def test_one_thread_gets_the_work_however_small(one_thread, line):
    assert run(line, one_thread).stdout == run(line).stdout
    assert one_thread.workers[0].state.executed_count > 0


@pytest.mark.parametrize(
    ("part", "message"), [("worker", "Every worker"), ("scheduler", "no longer answers")]
)
def test_a_cluster_that_is_gone_ends_the_command(one_thread, tmp_path, monkeypatch, part, message):
    monkeypatch.setattr("skmtest._cli.scheduler._RESTART_SECONDS", 0.5)
    monkeypatch.setattr("skmtest._cli.scheduler._ANSWER_SECONDS", 2)
    worker, scheduler = one_thread.workers[0], one_thread.scheduler
    worker.state.nthreads = 0  # so that the task waits there

    def end_it():
        while not scheduler.tasks:
            time.sleep(0.01)
        one_thread.sync((worker if part == "worker" else scheduler).close)

    threading.Thread(target=end_it, daemon=True).start()
    before = set(tmp_path.iterdir())
    result = run(f"{SCAN} -o out.tsv", one_thread)
    assert result.exit_code == 2 and message in result.stderr
    assert set(tmp_path.iterdir()) == before


def test_an_address_without_a_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("skmtest._cli.scheduler._ANSWER_SECONDS", 0.1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = run(f"{SCAN} --scheduler 127.0.0.1:{closed.getsockname()[1]}")
    assert result.exit_code == 2 and "No Dask scheduler answers" in result.stderr
