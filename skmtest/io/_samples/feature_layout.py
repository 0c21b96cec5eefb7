"""Which way round a table of features is, and which of its cells are values, names and places."""

from __future__ import annotations

import array
from collections.abc import Iterable, Set
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from skmtest._core.runtime import progress_bar
from skmtest._core.wording import left_out, listing
from skmtest._types import Flags, Floats, Integers
from skmtest.io._genotypes.plink_text import name_forms, sample_names
from skmtest.io._results.names import CHROM, NAME, POS, find, find_coordinate, is_among, key
from skmtest.io._samples.covariates import refuse_repeats
from skmtest.io._samples.name_column import (
    PLINK_NAMES,
    counts_rows,
    find_name_column,
    has_fractions,
    holds_row_numbers,
    is_distinct,
    is_name_title,
    match_names,
    plink_parts,
    plink_title,
    warn_of_row_numbers,
)
from skmtest.io._table.cells import read_numbers
from skmtest.io._table.grid import Cells, Grid

_END = "end stop chromend endpos"
_FEATURE = f"{NAME} idref entrez entrezid phenotypeid pid gid transcript protein peak wavelength"
# Titles of annotation, which may be numbers as the samples' values are.
_ANNOTATION = f"{CHROM} {POS} {_END} {_FEATURE} strand length width score gc description"
# Beside FID and IID, PLINK's --export A writes these, which are no features.
_PLINK_COLUMNS = (*PLINK_NAMES, "SEX", "PHENOTYPE")
# Annotation is sought among this many leading columns, or first rows; Illumina's manifest has 52.
_MOST_LABELS = 60
# A message names this many of the samples.
_SHOWN = 3


@dataclass(frozen=True, eq=False)
class FeatureCells:
    """Samples by features in the file's order, with what the file says of each feature."""

    values: Floats
    samples: pd.Index
    names: Cells | None
    chrom: Cells | None
    positions: Floats | None
    notes: list[str]


def read_cells(grid: Grid, known: Set[str] | None) -> FeatureCells:
    """Read the `known` samples, or all, from the columns or from the rows."""
    values, others = read_numbers(grid.head[1:].ravel(), grid.decimal_comma)
    is_word = np.zeros(values.size, bool)
    is_word[others] = True
    # A stray word among numbers is a fault, to be named when it is read.
    n_words, n_numbers = (
        flags.reshape(len(grid.head) - 1, -1).sum(axis=0) for flags in (is_word, ~np.isnan(values))
    )
    is_text = (n_words > 0) & (n_numbers == 0)
    if _has_samples_in_rows(grid.head, is_text, known):
        return _read_rows(grid, is_text, known)
    return _read_columns(grid, is_text, known)


def _has_samples_in_rows(head: Cells, is_text: Flags, known: Set[str] | None) -> bool:
    labels = _label_places(head, is_text)
    titles = list(head[0, labels])
    says_samples = any(is_name_title(title) and key(title) != "id" for title in titles)
    says_features = any(
        is_among(title, f"{CHROM} {_FEATURE}") for title in titles if key(title) != "id"
    )
    if known is None:
        return says_samples and not says_features
    across = match_names(head[0, ~is_text], known)
    # Row numbers are no rival to a header that is mostly known names, unless those count from 1.
    if 2 * len(across) > np.count_nonzero(~is_text) and "1" not in across.values():
        labels = [at for at in labels if not _numbers_rows(head[:, at])]
    columns = (match_names(head[1:, at], known) for at in labels if head[0, at] not in across)
    down = max(columns, key=lambda found: (_has_words(found.values()), len(found)), default={})
    # Row numbers, wavelengths and the numbers of genes match by chance, and words do not.
    if _has_words(across.values()) != _has_words(down.values()):
        return _has_words(down.values())
    if not across:
        if not down and says_features and not says_samples:
            raise _none_named(known, head[0, -1], head[1, labels[0]])
        return True
    if says_samples != says_features and (down or not _has_words(across.values())):
        return says_samples
    if min(len(across), len(down)) > 1:
        raise ValueError(
            f"the samples could be named by the header ({next(iter(across))!r}, ...) or down a "
            f"column ({next(iter(down))!r}, ...). Give the first column the title 'sample' or "
            "'feature'."
        )
    return len(down) > len(across)


def _label_places(head: Cells, is_text: Flags) -> list[int]:
    """The columns that could name the rows: the first, one after row numbers, and titled ones."""
    filled = [at for at in range(min(len(is_text), _MOST_LABELS)) if any(head[:, at])]
    first = filled[: 1 + holds_row_numbers(head[:, filled[0]])]
    titled = (
        at for at in filled if _names_samples(head[0, at]) or is_among(head[0, at], _ANNOTATION)
    )
    return sorted({*first, *titled, *np.flatnonzero(is_text).tolist()})


def _numbers_rows(column: Cells) -> bool:
    return holds_row_numbers(column) and counts_rows(column[1:])


def _names_samples(title: str) -> bool:
    return is_name_title(title) or plink_title(title) in PLINK_NAMES


def _has_words(names: Iterable[str]) -> bool:
    """Whether several of the names are no numbers. One may be a title that two tables share."""
    return sum(not name.removesuffix(".0").isdecimal() for name in names) > 1


def _read_columns(grid: Grid, is_text: Flags, known: Set[str] | None) -> FeatureCells:
    """A row for each feature, and a column for each sample."""
    head, titles = grid.head, grid.head[0]
    labels = _label_places(head, is_text)
    if known is None:
        # The column after row numbers is a sample like those after it, unless its title says no.
        labels = [
            at
            for at in labels
            if at == labels[0] or is_text[at] or is_among(titles[at], _ANNOTATION)
        ]
        labels += [*find_coordinate(titles, CHROM), *find_coordinate(titles, POS)]
        spelling = {title: title for title in np.delete(titles, labels) if title}
    else:
        spelling = match_names(
            np.delete(titles, [at for at in labels if is_text[at] and _names_samples(titles[at])]),
            known,
        )
    places = [at for at, title in enumerate(titles) if title in spelling]
    if not places:
        raise ValueError("no column here holds numbers. It needs a column for each sample.")
    samples = pd.Index([spelling[title] for title in titles[places]], name="sample")
    refuse_repeats("sample", samples)

    spare = ["" if title in spelling else title for title in titles]
    roles = _coordinates(spare)
    free = [at for at in labels if at not in places and at not in roles.values()]
    free = [at for at in free if at == labels[0] or is_text[at] or is_among(titles[at], _FEATURE)]
    free = [at for at in free if not is_among(titles[at], f"{_END} strand")]
    if free and (
        len(free) > 1 or "position" not in roles or not holds_row_numbers(head[:, free[0]])
    ):
        roles["name"] = min(
            free, key=lambda at: (holds_row_numbers(head[:, at]), not is_distinct(head[1:, at]))
        )

    store, parts = array.array("d"), []
    with progress_bar("Reading", None, " features") as bar:
        for batch in grid.batches():
            cells = grid.text(batch, [roles.get("name", 0), *roles.values()])
            store.frombytes(grid.numbers(batch, places, "feature", cells[:, 0]).tobytes())
            parts.append((batch.lines, cells[:, 1:]))
            bar.update(len(cells))
    lines, cells = map(np.concatenate, zip(*parts, strict=True))
    columns = dict(zip(roles, cells.T, strict=True))
    shown = {role: titles[at] for role, at in roles.items()}
    unused = [title for at, title in enumerate(spare) if title and at not in roles.values()]
    positions = _positions(grid, shown, columns, lines)
    return FeatureCells(
        np.frombuffer(store).reshape(lines.size, -1).T,
        samples,
        columns.get("name"),
        columns.get("chromosome"),
        positions,
        [
            _describe("columns", shown),
            *left_out(
                unused, "column", "of annotation" + " or other samples" * (known is not None)
            ),
        ],
    )


def _read_rows(grid: Grid, is_text: Flags, known: Set[str] | None) -> FeatureCells:
    """A row for each sample, and perhaps rows for the features' chromosomes and positions."""
    titles = grid.head[0]
    labels = _label_places(grid.head, is_text)
    is_plink = bool(plink_parts(grid.head[:, labels]))
    # A feature may be called as annotation is.
    labels = [
        at for at in labels if is_text[at] or at <= labels[0] + 1 or _names_samples(titles[at])
    ]
    is_feature = ~is_text & (titles != "")
    for at, title in enumerate(titles[:_MOST_LABELS]):
        if (
            (at == labels[0] and not has_fractions(grid.head[1:, at]))
            or _names_samples(title)
            or (is_plink and title in _PLINK_COLUMNS)
        ):
            is_feature[at] = False
    places = np.flatnonzero(is_feature)
    if not places.size:
        raise ValueError("no column here holds numbers. It needs a column for each feature.")

    store, parts, annotation = array.array("d"), [titles[None, labels]], {}
    with progress_bar("Reading", None, " samples") as bar:
        for batch in grid.batches():
            cells = grid.text(batch, labels)
            skip = [
                row
                for row, name in enumerate(cells[:, 0])
                if is_among(name, _ANNOTATION) and name not in (known or ())
            ]
            for row, text in zip(skip, grid.text(batch, places)[skip] if skip else (), strict=True):
                annotation[cells[row, 0]] = text, batch.lines[row]
            values = grid.numbers(batch, places, "sample", cells[:, 0], skip)
            store.frombytes(np.delete(values, skip, axis=0).tobytes())
            parts.append(np.delete(cells, skip, axis=0))
            bar.update(len(cells))
    cells = np.concatenate(parts)
    values = np.frombuffer(store).reshape(-1, places.size)
    place, names, spelling = _sample_column(cells, known, titles[-1])
    rows = [row for row, name in enumerate(names) if name in spelling]
    for to, row in enumerate(rows):  # in place, so that a large table is never held twice
        values[to] = values[row]
    samples = pd.Index([spelling[names[row]] for row in rows], name="sample")
    refuse_repeats("sample", samples)
    # Names that are numbers may have been read as the first feature.
    first = int(np.searchsorted(places, labels[place], "right")) * int(is_feature[labels[place]])

    shown = {role: list(annotation)[at] for role, at in _coordinates(list(annotation)).items()}
    columns = {role: annotation[title][0][first:] for role, title in shown.items()}
    line = annotation[shown["position"]][1] if "position" in shown else 0
    unused = [
        title
        for at, title in enumerate(titles)
        if title and not is_feature[at] and at != labels[place]
    ]
    positions = _positions(grid, shown, columns, np.full(places.size - first, line))
    return FeatureCells(
        values[: len(rows), first:],
        samples,
        titles[places[first:]],
        columns.get("chromosome"),
        positions,
        [
            _describe("rows", shown),
            *left_out(unused, "column", "of labels"),
            *left_out([name for name in names if name not in spelling], "row", "of other samples"),
        ],
    )


def _sample_column(
    cells: Cells, known: Set[str] | None, title: str
) -> tuple[int, list[str], dict[str, str]]:
    """Which of these columns names the samples, its names, and the spelling of those to keep."""
    parts = plink_parts(cells)
    if known is None:
        place = next(at for at, cell in enumerate(cells[0]) if is_name_title(cell))
        ids = {part: list(column[1:]) for part, column in parts.items()}
        names = list(sample_names(ids) if ids else cells[1:, place])
        return place, names, {name: name for name in names}
    columns = [column for column in cells.T if not _numbers_rows(column)]
    found = [match_names(names[1:], known) for names in (name_forms(parts) if parts else columns)]
    # Numbers, and row numbers above all, may match those of the other table by chance.
    if words := [matches for matches in found if _has_words(matches.values())]:
        found = words
    elif not any(2 * len(matches) >= len(cells) for matches in found):
        found.append(match_names(cells[1:, 0], known))
    spelling = {name: spelt for matches in found for name, spelt in matches.items()}
    column = find_name_column(cells, spelling.keys())
    if not column.n_found:
        raise _none_named(known, title, column.names[1])
    warn_of_row_numbers(cells, column)
    return column.place, column.names[1:], spelling


def _coordinates(titles: list[str]) -> dict[str, int]:
    """The places of the chromosome, of the position and, in a BED file, of the end."""
    found = {"chromosome": find_coordinate(titles, CHROM), "position": find_coordinate(titles, POS)}
    roles = {role: places[0] for role, places in found.items() if places}
    if len(roles) == 2 and "start" in key(titles[roles["position"]]):
        ends = find(titles, _END)
        # featureCounts has the same three after a gene's name, but counts from 1.
        if ends and not any(titles[: roles["chromosome"]]):
            roles["end"] = ends[0]
    return roles


def _positions(
    grid: Grid, titles: dict[str, str], columns: dict[str, Cells], lines: Integers
) -> Floats | None:
    """Read the positions. Of a list in one cell, as featureCounts has for exons, keep the first."""
    for role in columns.keys() - {"name"}:
        if ";" in "".join(columns[role]):
            columns[role][:] = [cell.partition(";")[0] for cell in columns[role]]
    start, end = (
        grid.positions(
            titles[role],
            pa.array(columns[role], pa.string()),
            lines,
            "Write NA where it is unknown.",
        )
        if role in columns
        else None
        for role in ("position", "end")
    )
    if start is None or end is None:
        return start
    # A BED file counts its starts from 0, though some give one base as two equal numbers.
    return np.where((start >= 0) & (start < end), start + 1, start)


def _describe(direction: str, titles: dict[str, str]) -> str:
    roles = "".join(
        f", {role} {title!r}" for role, title in titles.items() if title and role != "end"
    )
    return f"Layout: samples in {direction}{roles}"


def _none_named(known: Set[str], title: str, cell: str) -> ValueError:
    return ValueError(
        f"none of the samples, such as {listing(list(known)[:_SHOWN])}, is named in the header "
        f"(..., {title!r}) or in a column ({cell!r}, ...). Use the same names in both files."
    )
