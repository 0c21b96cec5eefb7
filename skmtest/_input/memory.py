"""How much memory this process may use."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path

# Where Linux states a container's limit, in the two versions of control groups.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# What is assumed where the system does not say, as on Windows: a large workstation.
_ASSUMED_BYTES = 2**38


def available_bytes() -> float:
    """The machine's memory, or the container's limit if that is lower."""
    least = math.inf
    with suppress(AttributeError, OSError, ValueError):
        least = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for name in _LIMIT_FILES:
        with suppress(OSError, ValueError):
            least = min(least, int(Path(name).read_text()))
    return least if 0 < least < math.inf else _ASSUMED_BYTES
