"""The pictures of --plot and --qq."""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
import pandas as pd

from skmtest._cli.correction import Outcome
from skmtest._cli.family import estimator_input
from skmtest._types import Places
from skmtest.io._tables.scan import Scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With each format's way of leaving out the date, so that one input gives one file.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
# The width of a page, and sharp in print. Each further family adds a row.
_WIDTH, _HEIGHT, _ROW_HEIGHT, _QQ_SIDE = 11, 4.2, 2.2, 4.6
_DOTS_PER_INCH = 200
# More rows than this do not fit a page.
_MOST_FAMILIES = 6


def check_picture(flag: str, path: str) -> None:
    """Refuse a picture that cannot be drawn."""
    if _kind(path) not in _FORMATS:
        raise ValueError(f"{flag} {path!r} must end in .png, .pdf or .svg. Rename it.")
    if find_spec("matplotlib") is None:
        raise ValueError(
            f"{flag} needs matplotlib. Install skmtest's plot extra: in the clone, run "
            "pip install '.[plot]'."
        )


def save(figure: Figure, stream: IO[bytes], path: str) -> None:
    """Write the figure in the format that `path` ends in."""
    from matplotlib import rc_context

    kind = _kind(path)
    with rc_context({"svg.hashsalt": "skmtest"}):
        figure.savefig(stream, format=kind, dpi=_DOTS_PER_INCH, metadata=_FORMATS[kind])


def draw_qq(scan: Scan) -> Figure:
    """One QQ plot of the tests of all families."""
    from matplotlib.figure import Figure

    from skmtest.plot import qq

    values, null = estimator_input(scan)
    figure = Figure(figsize=(_QQ_SIDE, _QQ_SIDE), layout="constrained")
    qq(values, null=null, ax=figure.add_subplot())
    return figure


def draw_manhattan(
    scan: Scan, outcome: Outcome, alpha: float, name: Callable[[Places], list[str]]
) -> Figure:
    """A Manhattan plot for each family; of many, for those with the strongest hits.

    `name` gives the names of the tests at some places.
    """
    from matplotlib.figure import Figure

    best = np.minimum.reduceat(outcome.adjusted, scan.family_starts[:-1])
    shown = np.sort(np.argsort(best, stable=True)[:_MOST_FAMILIES])
    height = _HEIGHT + _ROW_HEIGHT * (shown.size - 1)
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    if shown.size < best.size:
        figure.suptitle(f"The {shown.size} of {best.size:,} families with the strongest hits")
    peaks = outcome.hits[np.lexsort((scan.packed[outcome.hits], outcome.cluster_of_hit))]
    peaks = peaks[outcome.firsts]
    names = dict(zip(peaks.tolist(), name(peaks), strict=True))
    if scan.chromosomes:
        for peak in peaks[~scan.placed[peaks] & (scan.chrom[peaks] >= 0)]:
            names[peak] += f" (chr {scan.chromosomes[scan.chrom[peak]]})"
    for index, axes in zip(shown, figure.subplots(shown.size, squeeze=False)[:, 0], strict=True):
        _draw_family(axes, scan, outcome, int(index), alpha, names)
    return figure


def _draw_family(
    axes: Axes, scan: Scan, outcome: Outcome, index: int, alpha: float, names: dict[int, str]
) -> None:
    from skmtest.plot import manhattan

    family, result = scan.family(index), outcome.families[index]
    tests = slice(*scan.family_starts[index : index + 2])
    values, null = estimator_input(family)
    groups = None
    if scan.chromosomes:
        groups = pd.Series(pd.Categorical.from_codes(family.chrom, scan.chromosomes))
    manhattan(
        values,
        groups=groups,
        positions=None if outcome.layout is None else outcome.layout.positions[tests],
        max_gap=result.max_gap,
        names={place - tests.start: name for place, name in names.items()},
        null=null,
        # With --n-tests, Bonferroni's line is that of the whole family.
        alpha=alpha * values.size / result.n_tests,
        rejected=outcome.adjusted[tests] <= alpha,
        threshold=result.threshold if result.is_single_step else None,
        ax=axes,
    )
    if scan.family_names:
        axes.set_title(family.family_names[0], loc="right", parse_math=False, usetex=False)


def _kind(path: str) -> str:
    return Path(path).suffix.lower().removeprefix(".")
