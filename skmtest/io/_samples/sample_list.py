"""Lists of the samples to keep: those of `plink2 --keep`, plain names, or a table's column."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmtest._core.runtime import warn
from skmtest.exceptions import SkmtestWarning
from skmtest.io._genotypes.plink_text import ID_PARTS, SampleIds, has_families, sample_names
from skmtest.io._samples.name_column import (
    find_name_column,
    holds_row_numbers,
    is_name_title,
    plink_title,
    warn_of_row_numbers,
)
from skmtest.io._table.grid import Cells, open_splits


class SampleId(NamedTuple):
    """The parts of PLINK's name for a sample. A part that a file does not give is empty."""

    family: str
    individual: str
    source: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, self))


@dataclass(frozen=True)
class Selection:
    """What one reading of a list asks for."""

    names: list[str]  # as the genotypes have them, each once, in the list's order
    absent: list[str]  # the entries that name no genotyped sample


def read_sample_list(
    path: str | os.PathLike[str], held: Sequence[SampleIds], encoding: str | None
) -> list[str]:
    """Return the names of the listed samples, among those `held` by each genotype file.

    As in PLINK, a sample may be listed twice, or be absent from the genotypes.
    """
    genotyped = GenotypedSamples(held)
    with open_splits(path, encoding, genotyped.names) as splits:
        # A space may part two cells or belong to a name, and only the genotypes can tell which.
        selections = []
        for rows in splits:
            selections.append(best := _select(rows, genotyped))
            if best.names and not best.absent:
                return best.names
        best = max(selections, key=lambda one: (len(one.names), -len(one.absent)))
        if not best.names:
            if not (listed := next((one.absent for one in selections if one.absent), None)):
                raise ValueError("there are no samples here. Write a name on each line.")
            raise ValueError(
                f"none of the samples here, such as {listed[-1]!r}, is among the genotyped, such "
                f"as {genotyped.example!r}. Write one of the genotype file's names on each line, "
                "or its FID and IID."
            )
        for other in selections:
            if len(other.names) == len(best.names) and set(other.names) != set(best.names):
                raise ValueError(
                    f"this could list samples such as {min({*best.names} - {*other.names})!r} or "
                    f"such as {min({*other.names} - {*best.names})!r}. Put each name in quotes."
                )
    warn(
        f"{os.fspath(path)} lists {len(best.absent):,} sample(s) without genotypes, such as "
        f"{best.absent[0]!r}. The other {len(best.names):,} are kept.",
        SkmtestWarning,
    )
    return best.names


class GenotypedSamples:
    """The samples of the genotype files, to be looked up by name or by the parts of a name."""

    def __init__(self, held: Sequence[SampleIds]) -> None:
        self._by_individual: dict[str, dict[str, SampleId]] = defaultdict(dict)
        for parts in held:
            blank = [""] * len(parts["IID"])
            columns = (parts.get(part, blank) for part in ID_PARTS)
            for name, *cells in zip(sample_names(parts), *columns, strict=True):
                self._by_individual[cells[1]].setdefault(name, SampleId(*cells))
        ids = {name: one for group in self._by_individual.values() for name, one in group.items()}
        self.names = set(ids)
        self.example = str(next(iter(ids.values())))
        self.has_families = _has_families(ids.values())

    def select(self, entries: list[SampleId]) -> Selection:
        """Look up the entries of a list."""
        # PLINK makes up an FID, 0 or the IID, where there is none. Such a one decides nothing.
        by_family = self.has_families and _has_families(entries)
        found = {entry: self._find(entry, by_family) for entry in entries}
        return Selection(
            list(dict.fromkeys(name for names in found.values() for name in names)),
            [str(entry) for entry, names in found.items() if not names],
        )

    def _find(self, entry: SampleId, by_family: bool) -> list[str]:
        group = self._by_individual.get(entry.individual, {})
        if not group:
            # A VCF that PLINK wrote has the parts joined.
            forms = ("_".join(filter(None, parts)) for parts in (entry, entry[:2], entry[1:]))
            return [name for name in forms if name in self.names][:1]
        families = {one.family for one in group.values()} - {""}
        if len(families) > 1 and not entry.family and "0" not in families:
            raise ValueError(
                f"{entry.individual!r} could be {' or '.join(map(repr, list(group)[:2]))}, since "
                "several families have this IID. List each sample's FID and IID."
            )
        is_compared = len(families) > 1 or (by_family and entry.family)
        return [
            name
            for name, one in group.items()
            if (not is_compared or one.family in ("", entry.family or "0"))
            and (not entry.source or one.source in ("", entry.source))
        ]


def _has_families(ids: Collection[SampleId]) -> bool:
    return has_families((one.family for one in ids), (one.individual for one in ids))


def _select(rows: list[list[str]], genotyped: GenotypedSamples) -> Selection:
    """Read the rows as PLINK would or, where that finds fewer samples, as a table."""
    rows = _from_header_on([row for row in rows if not _is_comment(row, genotyped)], genotyped)
    if not rows:
        return Selection([], [])
    width = max(map(len, rows))
    # R leaves out the title of its row numbers.
    if len(rows[0]) == width - 1 and genotyped.names.isdisjoint(rows[0]):
        untitled = np.array(["", *(row[0] for row in rows[1:])], dtype=object)
        rows = [["", *rows[0]], *rows[1:]] if holds_row_numbers(untitled) else rows
    cells = np.array([row + [""] * (width - len(row)) for row in rows], dtype=object)
    if _is_header(rows[0], genotyped):
        return _select_under_header(cells, genotyped)

    # Without a header, PLINK takes a lone cell as the IID, and else the first two as FID and IID.
    entries = [SampleId(*row[:2]) if len(row) > 1 else SampleId("", row[0]) for row in rows]
    as_plink = genotyped.select(entries)
    elsewhere = max(len(genotyped.names & set(cells[:, at])) for at in range(width) if at != 1)
    is_confirmed = as_plink.names and genotyped.has_families and min(map(len, rows)) > 1
    if is_confirmed or len(as_plink.names) >= elsewhere:
        return as_plink
    column = find_name_column(cells, genotyped.names)
    return as_plink if column.place == 1 else genotyped.select(_plain(column.names))


def _select_under_header(cells: Cells, genotyped: GenotypedSamples) -> Selection:
    titles = [plink_title(cell) for cell in cells[0]]
    if "IID" in titles:
        places = [titles.index(part) if part in titles else None for part in ID_PARTS]
        return genotyped.select(
            [SampleId(*("" if at is None else row[at] for at in places)) for row in cells[1:]]
        )
    column = find_name_column(cells, genotyped.names)
    warn_of_row_numbers(cells, column)
    return genotyped.select(_plain(column.names[1:]))


def _plain(names: list[str]) -> list[SampleId]:
    return [SampleId("", name) for name in names if name]


def _is_comment(row: list[str], genotyped: GenotypedSamples) -> bool:
    return row[0].startswith("#") and not (
        row[0] in genotyped.names or plink_title(row[0]) == "FID" or is_name_title(row[0])
    )


def _is_header(row: list[str], genotyped: GenotypedSamples) -> bool:
    return genotyped.names.isdisjoint(row) and (not row[0] or any(map(is_name_title, row)))


def _from_header_on(rows: list[list[str]], genotyped: GenotypedSamples) -> list[list[str]]:
    """Pass over a title, which is whatever stands above a header and names no sample."""
    for at, row in enumerate(rows):
        if not genotyped.names.isdisjoint(row):
            break
        if len(row) == len(rows[-1]) and any(map(is_name_title, row)):
            return rows[at:]
    return rows
