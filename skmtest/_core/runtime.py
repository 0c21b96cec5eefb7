"""What a run needs from its surroundings: warnings, progress bars and memory."""

from __future__ import annotations

import inspect
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path, PurePosixPath

import numpy as np
from tqdm import tqdm

from skmtest._types import Items
from skmtest.exceptions import InvalidPValueWarning

# Where Linux describes this process, and the control groups that containers and schedulers set.
_PROCESS, _GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
# What is assumed where the system does not say, as on Windows: a large workstation.
_ASSUMED_BYTES = 2**38
# An array is worth a file from this many bytes. Memory would run out before the open files do.
_LEAST_SET_ASIDE = 2**24
# A pass that ends sooner than this shows no bar.
_PROGRESS_DELAY_SECONDS = 1.0
# The trait that the warnings of the moment are about, where there are several.
_TRAIT: ContextVar[Hashable] = ContextVar("trait", default=None)
# The part of the columns that is being tested again, with a design of its own.
_PART: ContextVar[str] = ContextVar("part", default="")


def progress_bar(
    step: str, total: int | None, unit: str = " variants", hidden: bool = False
) -> tqdm:
    """A bar that only a terminal shows, and only for a long pass."""
    return tqdm(
        desc=step,
        total=total,
        unit=unit,
        unit_scale=True,
        leave=False,
        delay=_PROGRESS_DELAY_SECONDS,
        disable=hidden or None,
    )


@contextmanager
def progress_reports(
    step: str, *, unit: str = "B", hidden: bool = False
) -> Iterator[Callable[[int, int | None], None]]:
    """The same bar, moved by a function of the units done and their total."""
    with progress_bar(step, None, unit, hidden) as bar:

        def advance(done: int, total: int | None) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance


def warn(text: str, category: type[Warning]) -> None:
    """Warn from the first caller outside skmtest and scikit-learn."""
    if part := _PART.get():
        if not issubclass(category, InvalidPValueWarning):
            return
        text = f"On {part}: {text}"
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("skmtest", "sklearn"):
        frame, level = frame.f_back, level + 1
    trait = _TRAIT.get()
    warning = category(text if trait is None else f"Trait {trait!r}: {text}")
    warning.__dict__.update(trait=trait, text=text)  # by which a command groups many traits' own
    warnings.warn(warning, stacklevel=level)


@contextmanager
def naming_trait(name: Hashable) -> Iterator[None]:
    """Name a trait at the start of each warning and ValueError. None names no trait."""
    token = _TRAIT.set(name)
    try:
        yield
    except ValueError as error:
        if name is None:
            raise
        raise ValueError(f"Trait {name!r}: {error}") from error
    finally:
        _TRAIT.reset(token)


@contextmanager
def naming_part(name: str) -> Iterator[None]:
    """Warn only of invalid p-values, and say where. All else has been said of the whole."""
    token = _PART.set(name)
    try:
        yield
    finally:
        _PART.reset(token)


def set_aside(values: Items) -> Items:
    """A copy of a vector that is not needed for now. A large one waits in a temporary file."""
    if values.nbytes >= _LEAST_SET_ASIDE:
        with (
            suppress(OSError),
            tempfile.TemporaryFile() as stream,
        ):  # memory serves if the disk is full
            stream.write(np.ascontiguousarray(values).data)
            stream.flush()
            return np.asarray(np.memmap(stream, values.dtype, "r"))
    return values.copy()


def available_bytes() -> float:
    """The least of the machine's memory, a control group's limit, and what ulimit leaves."""
    machine = _ASSUMED_BYTES
    with suppress(AttributeError, OSError, ValueError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            machine = pages * os.sysconf("SC_PAGE_SIZE")
    return min([machine, *_group_limits(), *_room_under_ulimit()])


def _group_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, in both versions."""
    # A container sees its own group as the root, whatever name it is told.
    groups = {"": "/", "memory": "/"}
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, name = line.split(":", 2)
        groups.update(dict.fromkeys(controllers.split(","), name))
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for group in (own, *own.parents):
            lines = _lines(_GROUPS / controller / group / file)
            yield from (int(line) for line in lines if line.isdecimal())  # or else "max"


def _room_under_ulimit() -> Iterator[int]:
    """What is left under ulimit -v and -d. Libraries and threads may hold gigabytes of those."""
    if sys.platform == "win32":
        return
    import resource

    status = [line.split() for line in _lines(_PROCESS / "status")]
    for kind, field in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            used = sum(1024 * int(cells[1]) for cells in status if cells[:1] == [field])
            yield max(limit - used, 0)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []
