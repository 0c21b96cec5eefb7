"""Pieces of work that need nothing but their arguments, and so can run on another machine."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from joblib import Parallel, delayed

# A function with its arguments bound. Dask's backend of joblib sends loose arguments to one worker
# only, with which they would be lost. Bound ones stay with the scheduler until the task is done.
Task: TypeAlias = Callable[[], Any]
# Takes tasks, and yields their results in the same order.
Runner: TypeAlias = Callable[[Iterable[Task]], Iterator[Any]]

_RUNNER: ContextVar[Runner | None] = ContextVar("runner", default=None)


@contextmanager
def running_on(runner: Runner) -> Iterator[None]:
    """Give every task to `runner`, and none to joblib."""
    token = _RUNNER.set(runner)
    try:
        yield
    finally:
        _RUNNER.reset(token)


def run_tasks(
    tasks: Iterable[Task], n_tasks: int, n_jobs: int | None, *, prefer: str | None = None
) -> Iterator[Any]:
    """Yield the results in order. `n_jobs` and `prefer` are joblib's."""
    if (runner := _RUNNER.get()) is not None:
        return runner(tasks)
    if n_tasks == 1:
        return (task() for task in tasks)
    return Parallel(n_jobs, prefer=prefer, return_as="generator")(delayed(task)() for task in tasks)
