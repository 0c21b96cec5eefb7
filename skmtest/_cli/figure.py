"""The Manhattan plot of --plot."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from skmtest._cli.correction import Outcome, estimator_input
from skmtest.io._tables.scan import Scan

# With each format's way of leaving out the date, so that one input gives one file.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
# The width of a page, and sharp in print.
_INCHES = (11, 4.2)
_DOTS_PER_INCH = 200


def check_plot(path: str) -> str:
    """Return the picture's format, if it can be drawn."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise ValueError(f"--plot {path!r} must end in .png, .pdf or .svg. Rename it.")
    if find_spec("matplotlib") is None:
        raise ValueError(
            "--plot needs matplotlib. Install skmtest's plot extra: in the clone, run "
            "pip install '.[plot]'."
        )
    return kind


def draw(stream: IO[bytes], kind: str, scan: Scan, outcome: Outcome, alpha: float) -> None:
    """Draw the tests in genome order, with the unplaced ones at the end."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from skmtest.plot import manhattan

    values, null = estimator_input(scan)
    groups = None
    positions = scan.positions if scan.n_placed else None
    if scan.chromosomes or scan.n_placed < values.size:
        names = [*(scan.chromosomes or ["placed"]), "unplaced"]
        codes = scan.chrom.astype(np.int32)
        codes[scan.n_placed :] = len(names) - 1
        groups = pd.Series(pd.Categorical.from_codes(codes, names))
    if positions is not None and scan.n_placed < values.size:
        # They get as much room each as the placed tests have on average.
        steps = np.diff(positions[: scan.n_placed])
        step = steps[steps > 0].mean() if (steps > 0).any() else 1
        positions = positions.copy()
        positions[scan.n_placed :] = step * np.arange(values.size - scan.n_placed)
    rejected = outcome.adjusted <= alpha if outcome.estimator is None else None

    figure = Figure(figsize=_INCHES, layout="constrained")
    manhattan(
        values,
        outcome.estimator,
        groups=groups,
        positions=positions,
        null=null,
        alpha=alpha,
        rejected=rejected,
        ax=figure.add_subplot(),
    )
    with rc_context({"svg.hashsalt": "skmtest"}):
        figure.savefig(stream, format=kind, dpi=_DOTS_PER_INCH, metadata=_FORMATS[kind])
