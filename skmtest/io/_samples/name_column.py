"""Where a table names its samples, and whether its first row is a header.

All of it works on cells of text, and knows nothing of the file that they came from. Samples that
are named by numbers are the hard case, since row numbers and covariates can match them too.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Set
from dataclasses import dataclass

import numpy as np

from skmtest._core.runtime import warn
from skmtest.exceptions import SkmtestWarning
from skmtest.io._genotypes.plink_text import ID_PARTS, name_forms
from skmtest.io._samples.spelling import has_words
from skmtest.io._table.cells import MISSING, read_numbers
from skmtest.io._table.grid import Cells

_NAME_TITLE = re.compile(
    r"#?(i?id|(sample|subject|individual|donor|participant|patient|line)s?[ ._]?(id|name)?)",
    re.IGNORECASE,
)
# No title, or the one that pandas or readr gives to a column without one.
_NO_TITLE = re.compile(r"|Unnamed: \d+|\.\.\.\d+")
# Names are all different, but for a few slips. Most covariates in whole numbers repeat far more.
_LEAST_DISTINCT = 0.9
# A measurement shows its decimals, and a category its repeats, within this many rows.
_FIRST_ROWS = 60
# A chip's barcode, and a place on it such as R01C02, or A on arrays for expression.
_CHIP_PARTS = re.compile(r"\d{10,12}"), re.compile(r"R\d\dC\d\d|[A-L]")
# Columns of PLINK's files that name a sample or its parents.
PLINK_NAMES = ("FID", "IID", "SID", "PAT", "MAT")


@dataclass(frozen=True)
class NameColumn:
    """One reading of a table: a column, and the names that it gives from the first row on."""

    place: int
    names: list[str]
    n_found: int  # how many of the known samples it names


def name_places(cells: Cells) -> list[int]:
    """The columns that could name samples, or help to, to judge by their titles and first rows."""

    def could_name(title: str, body: Cells) -> bool:
        if is_name_title(title) or plink_title(title) in PLINK_NAMES:
            return True
        return is_distinct(body) and not has_fractions(body)

    top = cells[:_FIRST_ROWS]
    filled = [at for at in range(top.shape[1]) if any(top[:, at])]
    named = (at for at in filled[2:] if could_name(top[0, at], top[1:, at]))
    return sorted({*filled[:2], *named, *chip_places(cells)})


def chip_places(cells: Cells) -> list[int]:
    """The columns of Illumina's chip and of the place on it, which together name an array."""
    top = cells[1:_FIRST_ROWS]
    found = [
        [
            at
            for at, column in enumerate(top.T)
            if 2 * sum(map(bool, map(part.fullmatch, column))) > len(top)
        ]
        for part in _CHIP_PARTS
    ]
    pairs = [(chip, place) for chip in found[0] for place in found[1]]
    return list(min(pairs, key=lambda pair: abs(pair[1] - pair[0] - 0.5), default=()))


def name_lists(cells: Cells) -> tuple[list[list[str]], list[list[str]]]:
    """The samples' names under each reading of a table, and the readings that are surely names."""
    if parts := plink_parts(cells):
        forms = [names[1:] for names in name_forms(parts)]
        return forms, forms[:1]
    body, places = cells[starts_with_header(cells) :], name_places(cells)
    joined = [[0, 1], *filter(None, [chip_places(cells)])]
    lists = [list(body[:, at]) for at in places]
    lists += [list(map("_".join, body[:, pair])) for pair in joined]
    sure = [
        names
        for at, names in zip(places, lists, strict=False)
        if is_distinct(names) and (has_words(names) or is_name_title(cells[0, at]))
    ]
    return lists, sure + lists[len(places) + 1 :]


def starts_with_header(cells: Cells) -> bool:
    """Whether the first line holds titles, as far as that shows without the data's names."""
    top = cells[:_FIRST_ROWS]
    return any(map(is_name_title, top[0])) or has_header(top, NameColumn(0, [""], 0), set())


def plink_parts(cells: Cells) -> dict[str, Cells]:
    """The columns that have the titles of the parts of PLINK's names, if one is IID."""
    titles = [plink_title(cell) for cell in cells[0]]
    if "IID" not in titles:
        return {}
    return {part: cells[:, titles.index(part)] for part in ID_PARTS if part in titles}


def plink_title(cell: str) -> str:
    """A title as PLINK spells it, without the mark that starts a header."""
    return cell.lstrip("#").upper()


def is_name_title(cell: str) -> bool:
    """Whether a title says that its column names samples."""
    return _NAME_TITLE.fullmatch(cell) is not None


def holds_row_numbers(column: Cells) -> bool:
    """Whether a column, title first, looks like the row numbers that R and pandas write."""
    title, body = column[0], column[1:]
    if not (_NO_TITLE.fullmatch(title) or title == "X") or not all(map(str.isdecimal, body)):
        return False
    # R calls such a column X when it reads it back, but X is a fair name for a covariate too.
    return counts_rows(sorted(body, key=int)) if title == "X" else len(set(body)) == len(body)


def find_name_column(cells: Cells, known: Set[str]) -> NameColumn:
    """Return the column that names the `known` samples, or refuse if two could.

    If no column names any, `n_found` is 0.
    """
    best, *others = _name_columns(cells, known)
    if others and cells.shape[1] == 2 and cells[0, 0] in known:
        # There is no header, and as FID and IID the two columns would leave nothing else.
        return min(best, *others, key=lambda column: column.place)
    if others:
        first, second = sorted((best, others[0]), key=lambda column: column.place)
        raise ValueError(
            f"the samples could be named by {_describe(cells, first)} or by "
            f"{_describe(cells, second)}. Give the right one the title IID, in a header."
        )
    return best


def is_named_in_header(cells: Cells, known: Set[str]) -> bool:
    """Whether the samples run along the first row and not down a column. Refuse if both could."""
    n_found = _count(cells[0], known)
    if not n_found or not _is_close(len(cells), n_found):  # no column could be a rival
        return bool(n_found)
    column = max(_name_columns(cells, known), key=lambda column: column.n_found)
    fewer, more = sorted((n_found, column.n_found))
    # A first row of FID and IID can name two samples, and is no header for that.
    if fewer > 2 and _is_close(fewer, more) and all(map(is_distinct, (cells[0], column.names))):
        if plink_title(cells[0, column.place]) == "IID":
            return False
        raise ValueError(
            f"the samples could be named by the header ({n_found:,} known) or by "
            f"{_describe(cells, column)}. Start each covariate's name with a letter."
        )
    return n_found > column.n_found


def has_header(cells: Cells, column: NameColumn, known: Set[str]) -> bool:
    """Whether the first row holds titles, and not a sample, which may be one without genotypes."""
    first, place = cells[0], column.place
    if column.names[0] in known:
        return False
    if not first[place] or is_name_title(first[place]):
        return True
    if place == 1 and first[0] == first[1]:  # FID and IID
        return False
    like_numbers, like_words, unlike = False, False, False
    for at in range(len(first)):
        cell, body = first[at], cells[1:, at]
        if at == place:
            continue
        if not read_numbers(body)[1]:
            if read_numbers([cell])[1] or (at < place and not cell):
                return True
            like_numbers = True
        elif cell in body or cell.lower() in MISSING:
            like_words = True
        elif not is_distinct(body):  # among words that all differ, one more says nothing
            unlike = True
    if like_numbers or not like_words:
        return not like_numbers
    # With the names first, either reading gives the genotyped samples the same values.
    if unlike and place:
        raise ValueError(
            f"the first line ({', '.join(map(repr, first[:4]))}) could be a header, or a sample "
            "that the data lack. Start the file with a header that has IID over the names."
        )
    return unlike


def warn_of_row_numbers(cells: Cells, column: NameColumn) -> None:
    """Warn if the only names that match are 1, 2, 3 and so on, in a column without a title."""
    if holds_row_numbers(cells[:, column.place]) and counts_rows(column.names[1:]):
        warn(
            f"Samples are matched by column {column.place + 1} of a table, which has no title and "
            "counts the rows, as the row numbers of R and pandas do. If these are the samples' "
            "names, give it the title IID. If not, add a column with the data's names for them.",
            SkmtestWarning,
        )


def _name_columns(cells: Cells, known: Set[str]) -> list[NameColumn]:
    """The columns between which neither the matches nor the titles decide. There is always one."""
    titles = [plink_title(cell) for cell in cells[0]]
    if "IID" in titles:
        return [_read_column(cells, {p: titles.index(p) for p in ID_PARTS if p in titles}, known)]
    columns = [
        _read_column(cells, {"FID": 0, "IID": 1} if at == 1 else {"IID": at}, known)
        for at in range(len(titles))
    ]
    titled = [column for column in columns if is_name_title(cells[0, column.place])]
    if any(column.n_found or is_distinct(column.names[1:]) for column in titled):
        columns = [column for column in columns if not holds_row_numbers(cells[:, column.place])]
    readings = _possible_readings(cells, columns)
    # A title decides, unless it stands over a count of the rows, as a spreadsheet's "ID" does.
    chosen = [one for one in readings if one in titled and not counts_rows(one.names[1:])]
    return chosen or readings


def _read_column(cells: Cells, places: dict[str, int], known: Set[str]) -> NameColumn:
    """The IID, alone or joined to the other parts, whichever names most samples."""
    forms = list(name_forms({part: cells[:, at] for part, at in places.items()}))
    if forms[0][-1].endswith(".0"):  # pandas writes whole numbers so, once a column had a gap
        forms.append([name.removesuffix(".0") for name in forms[0]])
    readings = (NameColumn(places["IID"], names, _count(names, known)) for names in forms)
    return max(readings, key=lambda reading: reading.n_found)


def _count(names: Iterable[str], known: Set[str]) -> int:
    return len(set(filter(known.__contains__, names)))


def _possible_readings(cells: Cells, columns: list[NameColumn]) -> list[NameColumn]:
    """The columns that could name the samples, with equal columns counted once."""
    most = max(column.n_found for column in columns)
    if not most:
        return columns[:1]
    numbering = {column.place for column in columns if holds_row_numbers(cells[:, column.place])}
    # Row numbers match by chance, so that they have most matches says nothing against the others.
    most_named = max((one.n_found for one in columns if one.place not in numbering), default=0)

    def is_possible(column: NameColumn) -> bool:
        if column.n_found == most:
            return True
        if column.place in numbering:
            return column.n_found > 0 and most_named < most
        return _is_close(column.n_found, most_named) and is_distinct(column.names[1:])

    # Of equal columns, the one with a title stands for all, or else the later: IID follows FID.
    possible = sorted(filter(is_possible, columns), key=lambda c: is_name_title(cells[0, c.place]))
    return list({tuple(column.names[1:] or column.names): column for column in possible}.values())


def _is_close(n_found: int, most: int) -> bool:
    """Whether a reading finds over half as many samples as the best, and so is its rival."""
    return 2 * n_found > most


def is_distinct(cells: Collection[str]) -> bool:
    """Whether nearly all filled cells differ, as names do."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return bool(filled) and len(set(filled)) >= _LEAST_DISTINCT * len(filled)


def has_fractions(cells: Cells) -> bool:
    """Whether a column has numbers with decimals, as measurements do and names seldom."""
    return bool(np.any(read_numbers(cells)[0] % 1 > 0))


def counts_rows(cells: Iterable[str]) -> bool:
    """Whether the cells count up from 0 or from 1."""
    return any(
        all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1)
    )


def _describe(cells: Cells, column: NameColumn) -> str:
    start = ", ".join(map(repr, cells[:3, column.place]))
    return f"column {column.place + 1} ({start}, ...; {column.n_found:,} known)"
