"""--scheduler: the library's joblib work goes to a Dask cluster that is already running."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Send the work that is done inside to the cluster at `address`; with None, do nothing."""
    if address is None:
        yield
        return
    from distributed import Client
    from joblib import parallel_config

    with Client(address), parallel_config(backend="dask"):
        yield
