"""A table of phenotypes or covariates: whose each row is, and its cells as numbers or words."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from skmtest._core.runtime import warn
from skmtest._core.values import NO_ANSWER
from skmtest._core.wording import counted, left_out
from skmtest._types import Floats
from skmtest.exceptions import SkmtestWarning
from skmtest.io._genotypes.plink_text import has_families
from skmtest.io._samples.name_column import (
    PLINK_NAMES,
    chip_places,
    find_name_column,
    has_header,
    holds_row_numbers,
    is_named_in_header,
    name_lists,
    plink_title,
    warn_of_row_numbers,
)
from skmtest.io._samples.spelling import KnownSamples, describe_spelling
from skmtest.io._table.cells import is_missing_label, read_numbers
from skmtest.io._table.grid import WRITE_NUMBER, Cells

PLINK_MISSING = -9
# PLINK 2 takes either for a sex, in one file too, and anything else as unknown.
_SEXES = {"m": "1", "male": "1", "f": "2", "female": "2"}
_LIKE_NUMBER = re.compile(r"[+-]?(\d([\d,.]|[\s'’]\d{3})*|inf)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class SampleTable:
    """Cells with a row for each sample and a column for each label.

    `ids` holds the titled columns that name the samples, their families or their parents.
    `families` has any FID of each row, and `notes` lines for a summary.
    """

    names: list[str]
    labels: list[str]
    values: Cells
    is_plink: bool = False
    ids: dict[str, Cells] = field(default_factory=dict)
    families: Cells | None = None
    notes: list[str] = field(default_factory=list)

    def read(
        self, kind: str, label: str, cells: Cells, decimal_comma: bool
    ) -> Floats | pd.Categorical:
        """A column as numbers, with any -9 still in them, or as words. Refuse a mixture."""
        if plink_title(label) in ("SEX", "GENDER"):
            cells = _sexes(cells, self.is_plink)
        values, others = read_numbers(cells, decimal_comma)
        is_code, what = values == PLINK_MISSING, f"the {kind} {label!r}"
        has_numbers = bool((np.isfinite(values) & ~is_code).any())
        # Among numbers, "unknown" can be no category.
        absent = {
            word
            for word in set(cells[others])
            if is_missing_label(word) or (has_numbers and NO_ANSWER.fullmatch(word))
        }
        others = [at for at in others if cells[at] not in absent]
        if not others:
            return values
        looks_numeric = [at for at in others if _LIKE_NUMBER.fullmatch(cells[at])]
        if has_numbers or looks_numeric:
            at = (looks_numeric or others)[0]
            raise ValueError(
                f"{what} holds numbers, but {cells[at]!r} for the sample {self.names[at]!r}. "
                f"{WRITE_NUMBER}; or, for categories, start each with a letter."
            )
        return self.words(np.where(is_code, "", cells))

    def words(self, cells: Cells) -> pd.Categorical:
        """A column as categories."""
        codes, levels = pd.factorize(cells)
        # "none" is a fair name for a category, though PLINK 2 writes NONE for a missing one, and
        # so is "-" beside "+".
        kept = ("none", "-") if "+" in levels else ("none",)

        def is_absent(word: str) -> bool:
            if word == str(PLINK_MISSING) or (self.is_plink and word == "NONE"):
                return True
            return is_missing_label(word) and word.lower() not in kept

        words = [None if is_absent(word) else " ".join(word.split()) for word in levels]
        return pd.Categorical(words).take(codes)


def _sexes(cells: Cells, is_plink: bool) -> Cells:
    """Blank the 0 that stands for an unknown sex, and give a sex in words and numbers one form."""
    levels = set(cells)
    has_words = any(level.lower() in _SEXES for level in levels)
    if has_words and is_plink and levels & {"1", "2"}:
        cells = np.array([_SEXES.get(cell.lower(), cell) for cell in cells], object)
    if has_words or (is_plink and levels & {"2", "2.0"}):
        return np.where(np.isin(cells, ["0", "0.0"]), "", cells)
    return cells


def refuse_repeats(kind: str, names: pd.Index) -> None:
    """Refuse a name that comes twice in a file."""
    if names.has_duplicates:
        raise ValueError(f"the {kind} {names[names.duplicated()][0]!r} comes twice. Keep one.")


def lay_out(cells: Cells, known: KnownSamples, untitled: str, n_wordy: int) -> SampleTable:
    """Find the samples in a table, either way round. `untitled` makes a label of a number.

    `n_wordy` is as in `Grid`.
    """
    lists, sure = name_lists(cells)
    header = list(cells[0])
    spelling, notes = known.match([header, *lists], [header, *sure]), []
    if parts := chip_places(cells):
        joined = ["_".join(row) for row in cells[1:, parts]]
        n_named = max(sum(name in spelling for name in names) for names in lists[:-1])
        if sum(name in spelling for name in joined) > n_named:
            cells = np.column_stack([np.array(["", *joined], object), cells])
            notes.append(f"Names: joined from {header[parts[0]]!r} and {header[parts[1]]!r}")
    if n_wordy and spelling.keys().isdisjoint(cells[: 1 + n_wordy].ravel()):
        notes += left_out(
            [next(filter(None, row), "") for row in cells[1 : 1 + n_wordy]], "row", "of description"
        )
        cells = np.delete(cells, range(1, 1 + n_wordy), axis=0)
    table = _lay_out_named(cells, [*known.names, *spelling], untitled)
    names = [spelling.get(name, name) for name in table.names]
    notes += describe_spelling(table.names, spelling)
    if known.families and table.families is not None:
        names = _within_families(names, list(table.families), known.families)
    return replace(table, names=names, notes=notes)


def _within_families(names: list[str], own: list[str], known: Mapping[str, str]) -> list[str]:
    """Rename each row whose IID is that of a genotyped sample, but of another family."""

    def plain(family: str) -> str:  # as a spreadsheet leaves a number
        return family.removesuffix(".0").lstrip("0")

    rows = [
        at
        for at, name in enumerate(names)
        if plain(known.get(name, "")) and plain(own[at]) and not is_missing_label(own[at])
    ]
    strangers = [at for at in rows if plain(own[at]) != plain(known[names[at]])]
    if not strangers or not has_families(own, names):
        return names
    agreed = {names[at] for at in set(rows) - set(strangers)}
    if lost := [at for at in strangers if names[at] not in agreed]:
        name = names[lost[0]]
        outcome = (
            "They are left out, as in PLINK. If they are the same people, correct the FID"
            if agreed
            else "Since no FID agrees, they are matched by IID alone. Check that they are the "
            "same people, and then correct or remove the FID"
        )
        warn(
            f"For {counted(len(lost), 'sample')} a table's FID contradicts the genotypes', first "
            f"for {name!r}: {own[lost[0]]!r} and {known[name]!r}. {outcome}.",
            SkmtestWarning,
        )
    renamed = {at: f"{own[at]} {names[at]}" for at in strangers if agreed}
    return [renamed.get(at, name) for at, name in enumerate(names)]


def _lay_out_named(cells: Cells, samples: list[str], untitled: str) -> SampleTable:
    known = set(samples)
    if is_named_in_header(cells, known):
        return _lay_out_rows(cells, known, untitled)
    column = find_name_column(cells, known)
    if not column.n_found:
        raise ValueError(
            f"none of the data's samples, such as {next(iter(samples), '')!r}, is named in the "
            f"header ({cells[0, 1]!r}, ...) or in a column ({column.names[1]!r}, ...). Use the "
            "same names in both files."
        )
    place = column.place
    if not has_header(cells, column, known):
        if place > 1:
            raise ValueError(
                f"the samples are named in column {place + 1}, and no header says whether the "
                "columns before it are covariates. Add a header."
            )
        values = cells[:, place + 1 :]
        labels, families = _numbered(untitled, values.shape[1]), cells[:, 0] if place else None
        return SampleTable(column.names, labels, values, place == 1, families=families)
    warn_of_row_numbers(cells, column)
    titles = [plink_title(cell) for cell in cells[0]]
    is_plink = titles[place] == "IID" or titles[:place] == ["FID"]

    def is_covariate(at: int) -> bool:
        if at < place and (not titles[at] or holds_row_numbers(cells[:, at])):
            return False
        if is_plink and titles[at] in PLINK_NAMES:
            return False
        return not np.array_equal(cells[1:, at], cells[1:, place])  # the names, perhaps again

    kept = list(filter(is_covariate, range(len(titles))))
    labels = [cells[0, at] or f"column {at + 1}" for at in kept]
    others = set(range(len(titles))) - set(kept)
    ids = {cells[0, at].lstrip("#"): cells[1:, at] for at in sorted(others) if titles[at]}
    families = cells[1:, titles.index("FID")] if "FID" in titles else None
    return SampleTable(column.names[1:], labels, cells[1:, kept], is_plink, ids, families)


def _lay_out_rows(cells: Cells, known: set[str], untitled: str) -> SampleTable:
    """The same for a table with a row for each covariate."""
    if cells[0, 0] in known:  # the covariates have no names
        return SampleTable(list(cells[0]), _numbered(untitled, len(cells) - 1), cells[1:].T)
    is_text = len(read_numbers(list(cells[1:, 1]))[1]) == len(cells) - 1
    if holds_row_numbers(cells[:, 0]) and cells[0, 1] not in known and is_text:
        cells = cells[:, 1:]
    return SampleTable(list(cells[0, 1:]), list(cells[1:, 0]), cells[1:, 1:].T)


def _numbered(untitled: str, count: int) -> list[str]:
    return [untitled.format(number) for number in range(1, count + 1)]


def with_summary(
    frame: pd.DataFrame, path: str | os.PathLike[str], notes: list[str]
) -> pd.DataFrame:
    """Keep any lines on how a file was read with its frame."""
    if notes:
        frame.attrs["summary"] = [f"{note}, in {os.path.basename(path)}" for note in notes]
    return frame
