"""--scheduler: the work on genotypes goes to a Dask cluster that is already running."""

from __future__ import annotations

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from importlib import metadata
from typing import TYPE_CHECKING, Any

import click

from skmtest._core.parallel import Task, running_on
from skmtest.io._genotypes.read import input_files

if TYPE_CHECKING:
    from distributed import Client, Future

# A scheduler that runs answers at once. Dask would try for 30 seconds.
_ANSWER_SECONDS = 10
# A worker that ran out of memory is started again within a few seconds.
_RESTART_SECONDS = 30
# While a result is awaited, the cluster is checked this often.
_CHECK_SECONDS = 1.0
# With this many tasks out for each thread, none waits for its next.
_TASKS_PER_THREAD = 2


@contextmanager
def on_cluster(address: str | None, genotypes: Sequence[str]) -> Iterator[None]:
    """Send the tasks that are made inside to the cluster at `address`, if any."""
    if address is None:
        yield
        return
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask. Run: pip install 'skmtest[dask]'") from None
    # Dask would log the traceback of each lost connection, even after the client is closed.
    for name in ("distributed", "distributed.client", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    # A task with a kinship is large on purpose: see `Task`.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        try:
            client = Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise ValueError(
                f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` "
                "printed, such as tcp://node1:8786."
            ) from None
        with closing(_Cluster(client, address)) as cluster, running_on(cluster.run):
            cluster.check_workers([os.path.abspath(path) for path in input_files(genotypes)])
            yield


class _Cluster:
    """Dask gives the tasks of a lost worker to another, but waits for ever where none is left."""

    def __init__(self, client: Client, address: str) -> None:
        self._client, self._address = client, address

    def check_workers(self, paths: list[str]) -> None:
        """Only the standard library is called there, so a worker without skmtest can answer."""
        if not self._n_threads():
            click.echo("Waiting for the cluster's first worker.", err=True)
            while not self._n_threads():
                time.sleep(_CHECK_SECONDS)
        own = metadata.version("skmtest")
        for worker, found in self._ask_workers(metadata.version, "skmtest").items():
            if found != own:
                raise ValueError(
                    f"The worker {worker} lacks skmtest {own}. Install it on every worker."
                )
        for path in paths:
            for worker, is_there in self._ask_workers(os.path.exists, path).items():
                if not is_there:
                    raise ValueError(
                        f"The worker {worker} cannot see {path}. Put the genotypes on a disk that "
                        "all machines share, under the same path."
                    )

    def run(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """Yield the results in order."""
        waiting: deque[Future] = deque()
        for task in tasks:
            n_threads = self._n_threads()
            with self._needing_scheduler():
                waiting.append(self._client.submit(task, pure=False))
            while len(waiting) > _TASKS_PER_THREAD * n_threads:
                yield self._result(waiting.popleft())
        while waiting:
            yield self._result(waiting.popleft())

    def close(self) -> None:
        """Leave the cluster running. A scheduler that is gone is not waited for."""
        with suppress(OSError, CancelledError):
            self._client.close(timeout=_CHECK_SECONDS)

    def _result(self, future: Future) -> Any:
        from distributed import KilledWorker

        last_seen = time.monotonic()
        while True:
            try:
                return future.result(timeout=_ANSWER_SECONDS if future.done() else _CHECK_SECONDS)
            except KilledWorker:
                raise ValueError(
                    "One piece of the work ended every worker that took it, most likely for "
                    "memory. Give the workers more, or fewer threads."
                ) from None
            except (OSError, CancelledError) as error:
                if future.status == "error":  # the task's own
                    raise
                if not isinstance(error, TimeoutError):
                    raise self._lost_scheduler() from None
            if self._n_threads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _RESTART_SECONDS:
                raise ValueError(
                    f"Every worker of the cluster at {self._address} is gone, and none came back "
                    f"in {_RESTART_SECONDS:g} seconds. Their logs say why; if it was memory, give "
                    "them more, or fewer threads. Then run the command again."
                )

    def _n_threads(self) -> int:
        with self._needing_scheduler():
            return sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())

    def _ask_workers(self, function: Callable[[str], object], argument: str) -> dict[str, object]:
        """Each worker's answer or error. One that is lost meanwhile is left out."""
        with self._needing_scheduler():
            answers = self._client.run(function, argument, on_error="return")
        return {name: one for name, one in answers.items() if not isinstance(one, OSError)}

    @contextmanager
    def _needing_scheduler(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # A client that has lost its scheduler raises errors of many kinds.
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost_scheduler() from None
            raise

    def _lost_scheduler(self) -> ValueError:
        return ValueError(
            f"The Dask scheduler at {self._address} no longer answers. Start it again, and then "
            "run the command again."
        )
