"""Where a table names its samples, and whether its first row is a header.

All of it works on cells of text, and knows nothing of the file that they came from. Samples that
are named by numbers are the hard case, since row numbers and covariates can match them too.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmtest._core.runtime import warn
from skmtest.exceptions import SkmtestWarning
from skmtest.io._genotypes.plink_text import ID_PARTS, name_forms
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
# Columns of PLINK's files that name a sample or its parents.
PLINK_NAMES = ("FID", "IID", "SID", "PAT", "MAT")


@dataclass(frozen=True)
class NameColumn:
    """One reading of a table: a column, and the names that it gives from the first row on."""

    place: int
    names: list[str]
    n_found: int  # how many of the known samples it names


def read_names(samples: Any) -> list[str]:
    """Check the names that a user has passed, and spell them as the cells of a table are."""
    samples = getattr(samples, "samples", samples)
    if isinstance(samples, str | bytes) or not isinstance(samples, Iterable):
        raise ValueError("samples must be a list of names, such as genotypes.samples.")
    return [unicodedata.normalize("NFC", str(name)) for name in samples]


def match_names(names: Iterable[str], known: Set[str]) -> dict[str, str]:
    """Each of the `names` that is known, with its known spelling.

    R turns 123 into X123 and a-b into a.b, and pandas 123 into 123.0. A name matches one that was
    changed so, or that it was changed from, unless a second name could be meant on either side.
    """
    own = set(names)
    matches = {name: name for name in own & known}
    if len(matches) in (len(own), len(known)):
        return matches
    ours, theirs = ({name: _as_in_r(name) for name in side if name} for side in (own, known))
    sizes = Counter(ours.values()), Counter(theirs.values())
    by_key = {key: name for name, key in theirs.items() if sizes[0][key] == sizes[1][key] == 1}
    for name, key in ours.items():
        # a-b and a+b are two samples, though R would spell them alike.
        other = by_key.get(key)
        if other and (key in (name, other) or name.removesuffix(".0") == other.removesuffix(".0")):
            matches[name] = other
    return matches


def _as_in_r(name: str) -> str:
    """The name as R's `make.names` leaves it."""
    if name.removesuffix(".0").isdecimal():
        return "X" + name.removesuffix(".0")
    is_valid_start = name[0].isalpha() or (name[0] == "." and not name[1:2].isdecimal())
    return "X" * (not is_valid_start) + re.sub(r"[^\w.]", ".", name)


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
