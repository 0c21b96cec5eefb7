"""The progress bar of a long step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

# A step that is over sooner than this needs no bar.
PROGRESS_DELAY_SECONDS = 0.5


@contextmanager
def progress_bar(
    step: str, *, unit: str = "B", hidden: bool = False
) -> Iterator[Callable[[int, int | None], None]]:
    """Give a function of the units done and their total, which moves a bar on a terminal."""
    with tqdm(
        desc=step,
        unit=unit,
        unit_scale=True,
        leave=False,
        delay=PROGRESS_DELAY_SECONDS,
        disable=hidden or None,
    ) as bar:

        def advance(done: int, total: int | None) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance
