"""--scheduler: the library's joblib work goes to a Dask cluster that is already running."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from typing import Any

import click
from joblib import parallel_config

from skmtest.io._genotypes.read import input_files

# A scheduler that runs answers at once. Dask would try for 30 seconds.
_CONNECT_SECONDS = 10


@contextmanager
def on_cluster(
    address: str | None, genotypes: Sequence[str], jobs: int | None
) -> Iterator[int | None]:
    """Send the work that is done inside to the cluster at `address`, if any. Yields `n_jobs`."""
    if address is None:
        yield jobs
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ImportError("--scheduler needs Dask. Run: pip install 'skmtest[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError):
        raise ValueError(
            f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` "
            "printed, such as tcp://node1:8786."
        ) from None
    with client, parallel_config(backend="dask"):
        _check_workers(client, [os.path.abspath(path) for path in input_files(genotypes)])
        try:
            yield None if jobs == 1 else jobs  # with 1, joblib would keep the work here
        except KilledWorker:
            raise ValueError(
                "One piece of the work ended every worker that took it, most likely for memory. "
                "Give the workers more, or fewer threads."
            ) from None


def _check_workers(client: Any, paths: list[str]) -> None:
    """Only the standard library is called there, so a worker without skmtest can answer."""
    if not client.nthreads():
        click.echo("Waiting for the cluster's first worker.", err=True)
        client.wait_for_workers(1)
    own = metadata.version("skmtest")
    for worker, found in client.run(metadata.version, "skmtest", on_error="return").items():
        if found != own:
            raise ValueError(
                f"The worker {worker} lacks skmtest {own}. Install it on every worker."
            )
    for path in paths:
        for worker, is_there in client.run(os.path.exists, path).items():
            if not is_there:
                raise ValueError(
                    f"The worker {worker} cannot see {path}. Put the genotypes on a disk that all "
                    "machines share, under the same path."
                )
