"""Which annotation of the features says where they lie, by its titles or else by its values."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._core.wording import title_words
from skmtest._types import Floats, Integers
from skmtest.io._chromosomes import is_chromosome, site_pattern
from skmtest.io._results.names import CHROM, END, POS, find, find_coordinate
from skmtest.io._table.cells import MISSING, as_strings, read_numbers
from skmtest.io._table.grid import Cells, Grid

# Words in a longer title, such as CpG_chrm or "Gene start (bp)". Starts go before other positions.
_CHROM_WORD = re.compile(r"\b(chr|chrm|chrom|chromosome|seq ?names?|contig|scaffold)\b")
_START_WORD = re.compile(r"\b(start|beg|begin|from)\b")
_POSITION_WORD = re.compile(r"\b(pos|position|coord|coordinate|location|map ?info|bp|tss)\b")
_END_WORD = re.compile(r"\b(end|stop|to)\b")
# Without a title to go by, positions are whole numbers that reach this far, as in `Layout`.
_FAR_POSITION = 10_000
# Small numbers are chromosomes if the positions beside them rise in this many steps, and never
# fall.
_RISING_STEPS = 10


def is_coordinate_title(title: str) -> bool:
    """Whether a title could be that of chromosomes or of positions."""
    words = title_words(title)
    return any(one.search(words) for one in (_CHROM_WORD, _START_WORD, _POSITION_WORD, _END_WORD))


def find_coordinates(titles: list[str], columns: Mapping[int, Cells]) -> dict[str, int]:
    """The places of the "chromosome", "position" and "end", or of a "site" such as chr1:500.

    `columns` has the first cells under each title that is not a sample's.
    """
    free = [title if at in columns else "" for at, title in enumerate(titles)]
    filled = {
        at: [cell.partition(";")[0] for cell in cells if cell.lower() not in MISSING]
        for at, cells in columns.items()
    }
    whole = [at for at, cells in filled.items() if cells and _are_whole(cells)]

    def titled(pattern: re.Pattern[str], places: list[int]) -> list[int]:
        return [at for at in places if pattern.search(title_words(titles[at]))]

    named = [at for at, cells in filled.items() if 2 * sum(map(is_chromosome, cells)) > len(cells)]
    chrom = (
        find_coordinate(free, CHROM)
        or titled(_CHROM_WORD, named)
        or [at for at in named if _shows_chromosomes(columns[at], columns.get(at + 1))]
    )
    position = find_coordinate(free, POS)
    if chrom and not position:
        numbers = [at for at in whole if at != chrom[0] and not titled(_END_WORD, [at])]
        beside = [at for at in numbers if at == chrom[0] + 1 and _reach_far(filled[at])]
        position = titled(_START_WORD, numbers) or titled(_POSITION_WORD, numbers) or beside
    roles = {role: at[0] for role, at in (("chromosome", chrom), ("position", position)) if at}
    if not position:
        sites = [at for at, cells in filled.items() if site_pattern(cells, is_name=False)]
        return roles | ({"site": sites[0]} if sites else {})
    later = [at for at in whole if at > position[0]]
    if chrom and titled(_START_WORD, position[:1]) + find(
        free[position[0] :][:1], "chromstart startpos"
    ):
        ends = find(free, END) or titled(_END_WORD, later)
        roles |= {"end": ends[0]} if ends else {}
    return roles


def read_places(
    grid: Grid,
    titles: Mapping[str, str],
    columns: Mapping[str, pa.StringArray],
    lines: Integers,
    is_bed: bool,
) -> tuple[Cells | None, Floats | None, Floats | None]:
    """Each feature's chromosome, and its first and last position, also from lists of exons."""
    lists = {role: columns[role] for role in columns.keys() - {"name", "site"}}
    for role, cells in lists.items():
        if pc.match_substring(cells, ";").true_count:
            lists[role] = pc.replace_substring_regex(cells, ";.*", "")
            if role == "end":
                ends = map(_last_end, as_strings(columns["chromosome"]), as_strings(cells))
                lists[role] = pa.array(ends, pa.string())
    chrom = None
    if "chromosome" in lists:
        # One string for each chromosome takes far less memory than one for each feature.
        coded = lists["chromosome"].dictionary_encode()
        chrom = as_strings(coded.dictionary)[coded.indices.to_numpy()]
    start, end = (
        grid.positions(titles[role], lists[role], lines, "Write NA where it is unknown.")
        if role in lists
        else None
        for role in ("position", "end")
    )
    if start is not None and end is not None and is_bed:
        # A BED file counts its starts from 0, though some give one base as two equal numbers.
        start = np.where((start >= 0) & (start < end), start + 1, start)
    return chrom, start, end


def _last_end(chromosomes: str, ends: str) -> str:
    """The largest end on the first of the chromosomes."""
    names = chromosomes.split(";")
    own = [end for at, end in enumerate(ends.split(";")) if names[at % len(names)] == names[0]]
    return max(own, key=lambda end: (len(end), end))


def _are_whole(cells: list[str]) -> bool:
    return all(
        re.fullmatch(r"-?\d+([.,]0*)?|\d{1,3}([,. '’]\d{3})+|[\d.]+e\+\d+", one) for one in cells
    )


def _reach_far(cells: list[str]) -> bool:
    return max(len(re.sub(r"[.,]0$|\D", "", cell)) for cell in cells) >= len(str(_FAR_POSITION))


def _shows_chromosomes(cells: Cells, beside: Cells | None) -> bool:
    """Whether names such as 1 and X are chromosomes: they say so, or lie `beside` positions."""
    if 2 * sum(cell.lower().startswith("chr") for cell in cells) > len(cells):
        return True
    if beside is None:
        return False
    positions = read_numbers(beside)[0]
    steps = np.diff(positions)[cells[1:] == cells[:-1]]
    is_rising = (steps > 0).sum() >= _RISING_STEPS and not (steps < 0).any()
    return bool(is_rising and np.nanmax(positions) >= _FAR_POSITION and not (steps % 1 > 0).any())
