"""What the two comparisons share: names for their candidates, and parallel work."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from sklearn.utils.parallel import Parallel
from tqdm import tqdm

# Work that ends within this many seconds needs no progress bar.
_PATIENCE = 2.0


def run_tasks(
    tasks: Iterable[Any], total: int, unit: str, n_jobs: int | None, progress: bool | None
) -> list[Any]:
    """Run delayed calls on joblib's active back end, and return their results in order."""
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing back end hands over all results at the end
        parallel = Parallel(n_jobs)
    delay = _PATIENCE if progress is None else 0
    with tqdm(
        parallel(tasks), total=total, unit=unit, disable=not (progress or delay), delay=delay
    ) as results:
        return list(results)


def name_candidates(candidates: Any, argument: str) -> dict[Any, Any]:
    """Keep a mapping's keys; name the items of a list after themselves."""
    if isinstance(candidates, Mapping):
        named = dict(candidates)
    else:
        single = isinstance(candidates, str) or not isinstance(candidates, Iterable)
        items = [candidates] if single or hasattr(candidates, "fit") else list(candidates)
        names = [_short_name(item) for item in items]
        shared, seen = Counter(names), Counter[str]()
        named = {}
        for name, item in zip(names, items, strict=True):
            if shared[name] > 1 and hasattr(item, "get_params"):
                name = " ".join(repr(item).split())
            seen[name] += 1
            named[name if seen[name] == 1 else f"{name} #{seen[name]}"] = item
    if not named:
        raise ValueError(f"{argument} is empty. Pass a list, or a dict from names to {argument}.")
    return named


def _short_name(item: Any) -> str:
    return item if isinstance(item, str) else getattr(item, "__name__", type(item).__name__)
