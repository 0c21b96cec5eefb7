"""A table's header, with a sample of the rows under it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from skmtest._types import Floats
from skmtest.io._tables.names import find_named, listing
from skmtest.io._tables.numbers import MISSING, as_number, is_number
from skmtest.io._tables.split import filled_width


@dataclass(frozen=True)
class Header:
    """A table's header, which takes `lines[start:stop]`.

    `p_places` could hold p-values. Rows end in `spare` empty cells that have no name. A table
    without a header has `start == stop`, and its first row as `text`. `sample` holds the first
    rows, each with a cell for every name.
    """

    names: list[str]
    separator: str
    text: str
    start: int
    stop: int
    p_places: list[int]
    spare: int = 0
    has_row_names: bool = False
    sample: list[list[str]] = field(default_factory=list)

    @property
    def is_written(self) -> bool:
        """Whether the names come from the file."""
        return self.stop > self.start

    @property
    def width(self) -> int:
        """The number of cells in a row."""
        return len(self.names) + self.spare

    def is_row(self, cells: list[str] | None, shift: int = 0) -> bool:
        """Whether the cells fit under the names and have a p-value, or a word for none."""
        if cells is None or len(cells) - shift < filled_width(self.names):
            return False
        return filled_width(cells) - shift <= len(self.names) and any(
            # A VCF has several values in a cell.
            any(map(is_number, cell.split(":"))) or cell.strip().lower() in MISSING - {""}
            for cell in (cells[place + shift] for place in self.p_places)
        )

    def cells(self, place: int) -> list[str]:
        """A column's cells in the sample."""
        return [row[place] for row in self.sample]

    def numbers(self, place: int) -> Floats:
        """A column's values in the sample, with NaN for anything but a number."""
        return np.array([as_number(cell) for cell in self.cells(place)], dtype=float)

    def filled(self, place: int) -> NDArray[np.bool_]:
        """Which of a column's cells in the sample are not missing."""
        return np.array([cell.strip().lower() not in MISSING for cell in self.cells(place)], bool)

    def is_numeric(self, place: int) -> bool:
        """Whether a column has numbers in the sample, in most of its filled cells."""
        return 2 * np.count_nonzero(~np.isnan(self.numbers(place))) > self.filled(place).sum()

    def named(self, wanted: str, flag: str) -> int:
        """The place of the column that the user gave to a flag."""
        place = self.only(find_named(self.names, wanted), repr(wanted), flag)
        if place is None:
            raise ValueError(
                f"{flag} {wanted!r} is not a column. The columns are {listing(self.names)}."
            )
        return place

    def only(self, places: Sequence[int], what: str, flag: str) -> int | None:
        """The one place in `places`, if any. A choice among several is the user's."""
        if len(places) > 1:
            tied = [self.names[place] for place in places]
            numbers = ", ".join(str(place + 1) for place in places)
            how = "" if len(set(tied)) == len(tied) else f", by its number ({numbers})"
            raise ValueError(
                f"the columns {listing(tied)} are equally plausible as {what}. "
                f"Choose one with {flag}{how}."
            )
        return places[0] if places else None
