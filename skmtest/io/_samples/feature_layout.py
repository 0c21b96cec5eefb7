"""Which way round a table of features is, and which of its cells are values, names and places."""

from __future__ import annotations

import array
import re
from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from skmtest._core.runtime import progress_bar
from skmtest._core.wording import left_out, listing
from skmtest._types import Flags, Floats
from skmtest.io._genotypes.plink_text import name_forms, sample_names
from skmtest.io._results.names import CHROM, END, NAME, POS, find_coordinate, is_among, key
from skmtest.io._samples.coordinates import find_coordinates, is_coordinate_title, read_places
from skmtest.io._samples.measurements import is_summary_title
from skmtest.io._samples.name_column import (
    PLINK_NAMES,
    counts_rows,
    find_name_column,
    has_fractions,
    holds_row_numbers,
    is_distinct,
    is_name_title,
    plink_parts,
    plink_title,
    warn_of_row_numbers,
)
from skmtest.io._samples.sample_table import refuse_repeats
from skmtest.io._samples.spelling import KnownSamples, describe_spelling, has_words, match_names
from skmtest.io._table.cells import as_strings, read_numbers
from skmtest.io._table.grid import Cells, Grid

_FEATURE = f"{NAME} idref entrez entrezid phenotypeid pid gid transcript protein peak wavelength"
# Titles of annotation, which may be numbers as the samples' values are.
_ANNOTATION = f"{CHROM} {POS} {END} {_FEATURE} strand length width score gc description"
# Beside FID and IID, PLINK's --export A writes these, which are no features.
_PLINK_COLUMNS = (*PLINK_NAMES, "SEX", "PHENOTYPE")
# Annotation is sought among this many leading columns, or first rows; Illumina's manifest has 52.
_MOST_LABELS = 60
# A genotype as two letters, one of IUPAC's, or a VCF's call.
_GENOTYPE = re.compile(
    r"[ACGTBIDN0-][/|:_ ]?[ACGTBIDN0-]|[ACGTRYSWKMNBH]|[0-9.][/|][0-9.](:.*)?|No ?Call"
)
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
    ends: Floats | None
    sites: Cells | None  # such as chr1:500
    notes: list[str]


def read_cells(grid: Grid, known: KnownSamples | None) -> FeatureCells:
    """Read the `known` samples, or all, from the columns or from the rows."""
    values, others = read_numbers(grid.head[1:].ravel(), grid.decimal_comma)
    is_word = np.zeros(values.size, bool)
    is_word[others] = True
    # A stray word among numbers is a fault, to be named when it is read.
    n_words, n_numbers = (
        flags.reshape(len(grid.head) - 1, -1).sum(axis=0) for flags in (is_word, ~np.isnan(values))
    )
    is_text = (n_words > 0) & (n_numbers == 0)
    _refuse_letters(grid.head[1:, is_text], int(np.count_nonzero(n_numbers)))
    is_text[: grid.n_labels] = True
    is_turned = _has_samples_in_rows(grid.head, is_text, known)
    cells = (_read_rows if is_turned else _read_columns)(grid, is_text, known)
    return replace(cells, notes=[*cells.notes, *grid.notes])


def _refuse_letters(words: Cells, n_numeric: int) -> None:
    """Refuse a table in which more columns hold genotypes as letters than hold numbers."""
    is_call = np.array([bool(_GENOTYPE.fullmatch(cell)) for cell in words.ravel()], bool)
    is_call = is_call.reshape(words.shape)
    columns = 2 * is_call.sum(axis=0) > len(words)
    # Two such columns may be a feature's alleles.
    if np.count_nonzero(columns) > max(n_numeric, 2):
        raise ValueError(
            f"this holds genotypes in letters, such as {words[is_call & columns][-1]!r}, and a "
            "table must hold numbers. Convert it to a .bed, .pgen or VCF file, as with PLINK or "
            "TASSEL, or write each genotype as the count of one allele: 0, 1 or 2."
        )


def _has_samples_in_rows(head: Cells, is_text: Flags, samples: KnownSamples | None) -> bool:
    labels = _label_places(head, is_text)
    titles = list(head[0, labels])
    says_samples = any(is_name_title(title) and key(title) != "id" for title in titles)
    says_features = any(
        is_among(title, f"{CHROM} {_FEATURE}") for title in titles if key(title) != "id"
    )
    if samples is None:
        return says_samples and not says_features
    known = samples.names
    across = match_names(head[0, ~is_text], known)
    # Row numbers are no rival to a header that is mostly known names, unless those count from 1.
    if 2 * len(across) > np.count_nonzero(~is_text) and "1" not in across.values():
        labels = [at for at in labels if not _numbers_rows(head[:, at])]
    columns = (match_names(head[1:, at], known) for at in labels if head[0, at] not in across)
    down = max(columns, key=lambda found: (has_words(found.values()), len(found)), default={})
    if not has_words([*across.values(), *down.values()]):
        header = list(head[0, ~is_text])
        found = samples.match_decorated([header], max(len(across), len(down)))
        if found and (has_words(link.short for link in found.links) or not says_samples):
            return False
    # Row numbers, wavelengths and the numbers of genes match by chance, and words do not.
    if has_words(across.values()) != has_words(down.values()):
        return has_words(down.values())
    if not across:
        if not down and says_features and not says_samples:
            raise _none_named(known, head[0, -1], head[1, labels[0]])
        return True
    if says_samples != says_features and (down or not has_words(across.values())):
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


def _read_columns(grid: Grid, is_text: Flags, known: KnownSamples | None) -> FeatureCells:
    """A row for each feature, and a column for each sample."""
    head, titles = np.delete(grid.head, range(1, 1 + grid.n_wordy), axis=0), _titles(grid)
    labels = _label_places(head, is_text)
    if known is None:
        spelling = {title: title for title in _sample_titles(head, is_text)}
    else:
        others = np.delete(
            titles, [at for at in labels if is_text[at] and _names_samples(titles[at])]
        )
        spelling = known.match([list(others)], [list(titles[~is_text])])
    places = [at for at, title in enumerate(titles) if title in spelling]
    if not places:
        raise ValueError("no column here holds numbers. It needs a column for each sample.")
    samples = pd.Index([spelling[title] for title in titles[places]], name="sample")
    refuse_repeats("sample", samples)

    spare = ["" if title in spelling else title for title in titles]
    roles = find_coordinates(spare, {at: head[1:, at] for at, title in enumerate(spare) if title})
    # featureCounts has BED's three columns after a gene's name, but counts from 1.
    is_bed = (
        "end" in roles
        and "start" in key(titles[roles["position"]])
        and not any(spare[: roles["chromosome"]])
    )
    free = [
        at
        for at in labels
        if at not in places and (at not in roles.values() or at == roles.get("site"))
    ]
    free = [at for at in free if at == labels[0] or is_text[at] or is_among(titles[at], _FEATURE)]
    free = [at for at in free if not is_among(titles[at], f"{END} strand")]
    if free and (
        len(free) > 1 or "position" not in roles or not holds_row_numbers(head[:, free[0]])
    ):
        roles["name"] = min(
            free, key=lambda at: (holds_row_numbers(head[:, at]), not is_distinct(head[1:, at]))
        )

    store, numbers, described = array.array("d"), [], list[str]()
    parts: dict[str, list[pa.StringArray]] = {role: [] for role in roles}
    with progress_bar("Reading", None, " features") as bar:
        for batch in grid.batches():
            names = grid.text(batch, [roles.get("name", 0)])[:, 0]
            skip = range(min(grid.n_wordy - len(described), len(names)))
            described += list(names[: len(skip)])
            values = grid.numbers(batch, places, "feature", names, skip)[len(skip) :]
            store.frombytes(values.reshape(-1).view(np.uint8).data)
            numbers.append(batch.lines[len(skip) :])
            for role, at in roles.items():
                parts[role].append(batch.cells([at])[len(skip) :])
            bar.update(len(names))
    lines = np.concatenate(numbers)
    columns = {role: pa.concat_arrays(parts.pop(role)) for role in roles}
    shown = {role: titles[at] for role, at in roles.items()}
    unused = [title for at, title in enumerate(spare) if title and at not in roles.values()]
    places_of = read_places(grid, shown, columns, lines, is_bed)
    return FeatureCells(
        np.frombuffer(store).reshape(lines.size, -1).T,
        samples,
        as_strings(columns["name"]) if "name" in columns else None,
        *places_of,
        as_strings(columns["site"]) if "site" in columns else None,
        [
            _describe("columns", shown),
            *describe_spelling(titles, spelling),
            *left_out(described, "row", "of words about the samples"),
            *left_out(
                unused, "column", "of annotation" + " or other samples" * (known is not None)
            ),
        ],
    )


def _sample_titles(head: Cells, is_text: Flags) -> list[str]:
    """Where no names are known, the titles of all columns that are not evidently annotation."""
    titles, labels = list(head[0]), _label_places(head, is_text)
    # The first column, and the one after row numbers, are samples if they look like the next.
    labels = [
        at
        for at in labels
        if (at == labels[0] and not (is_text.any() and _is_like_next(head, at)))
        or is_text[at]
        or is_among(titles[at], _ANNOTATION)
    ]
    labels += [*find_coordinate(titles, CHROM), *find_coordinate(titles, POS)]
    titled = [at for at, title in enumerate(titles[:_MOST_LABELS]) if is_coordinate_title(title)]
    labels += find_coordinates(
        titles, {at: head[1:, at] for at in sorted({*labels, *titled})}
    ).values()
    return [title for title in np.delete(head[0], labels) if title and not is_summary_title(title)]


def _titles(grid: Grid) -> Cells:
    """The header. Where its names repeat, a second line of titles tells them apart."""
    titles, details = grid.head[0], grid.head[grid.n_wordy]
    if 2 * len(set(titles)) > len(titles) + 2 or not grid.n_wordy:
        return titles
    return np.array([" ".join(pair).strip() for pair in zip(titles, details, strict=True)], object)


def _is_like_next(head: Cells, at: int) -> bool:
    """Whether a column has decimals, and a title that differs from the next only in its numbers."""
    own, *after = (re.sub(r"\d+", "0", title) for title in head[0, at : at + 2])
    return after == [own] and has_fractions(head[1:, at])


def _read_rows(grid: Grid, is_text: Flags, known: KnownSamples | None) -> FeatureCells:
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

    wordy = set(grid.head[1 : 1 + grid.n_wordy, labels[0]])
    store, parts, annotation = array.array("d"), [titles[None, labels]], {}
    with progress_bar("Reading", None, " samples") as bar:
        for batch in grid.batches():
            cells = grid.text(batch, labels)
            skip = [
                row
                for row, name in enumerate(cells[:, 0])
                if (_is_annotation(name) or name in wordy) and not (known and name in known.names)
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

    firsts = {at: text[first:][:_MOST_LABELS] for at, (text, _) in enumerate(annotation.values())}
    roles = find_coordinates(list(annotation), firsts)
    shown = {role: list(annotation)[at] for role, at in roles.items()}
    is_bed = "end" in roles and "start" in key(shown["position"]) and not roles["chromosome"]
    columns = {
        role: pa.array(annotation[title][0][first:], pa.string()) for role, title in shown.items()
    }
    line = annotation[shown["position"]][1] if "position" in shown else 0
    unused = [
        title
        for at, title in enumerate(titles)
        if title and not is_feature[at] and at != labels[place]
    ]
    places_of = read_places(grid, shown, columns, np.full(places.size - first, line), is_bed)
    return FeatureCells(
        values[: len(rows), first:],
        samples,
        titles[places[first:]],
        *places_of,
        as_strings(columns["site"]) if "site" in columns else None,
        [
            _describe("rows", shown),
            *describe_spelling(names, spelling),
            *left_out(
                [title for title in annotation if title not in shown.values()],
                "row",
                "of annotation",
            ),
            *left_out(unused, "column", "of labels"),
            *left_out([name for name in names if name not in spelling], "row", "of other samples"),
        ],
    )


def _is_annotation(name: str) -> bool:
    """Whether a row's name is a title. A sample called "start 1" or "chr_S2" has a number."""
    return is_among(name, _ANNOTATION) or (is_coordinate_title(name) and not re.search(r"\d", name))


def _sample_column(
    cells: Cells, samples: KnownSamples | None, title: str
) -> tuple[int, list[str], dict[str, str]]:
    """Which of these columns names the samples, its names, and the spelling of those to keep."""
    parts = plink_parts(cells)
    if samples is None:
        place = next(at for at, cell in enumerate(cells[0]) if is_name_title(cell))
        ids = {part: list(column[1:]) for part, column in parts.items()}
        names = list(sample_names(ids) if ids else cells[1:, place])
        return place, names, {name: name for name in names if not is_summary_title(name)}
    known, columns = samples.names, [column for column in cells.T if not _numbers_rows(column)]
    found = [match_names(names[1:], known) for names in (name_forms(parts) if parts else columns)]
    # Numbers, and row numbers above all, may match those of the other table by chance.
    if words := [matches for matches in found if has_words(matches.values())]:
        found = words
    elif not any(2 * len(matches) >= len(cells) for matches in found):
        found.append(match_names(cells[1:, 0], known))
    n_plain = max(map(len, found), default=0)
    if 2 * n_plain <= min(len(cells) - 1, len(known)):
        sure = [list(one[1:]) for one in cells.T if has_words(one[1:]) or is_name_title(one[0])]
        if decorated := samples.match_decorated(sure, n_plain):
            found = [decorated.chosen()]
    spelling = {name: spelt for matches in found for name, spelt in matches.items()}
    column = find_name_column(cells, spelling.keys())
    if not column.n_found:
        raise _none_named(known, title, column.names[1])
    warn_of_row_numbers(cells, column)
    return column.place, column.names[1:], spelling


def _describe(direction: str, titles: dict[str, str]) -> str:
    roles = "".join(
        f", {role} {title!r}"
        for role, title in titles.items()
        if title and role != "end" and (role != "site" or title != titles.get("name"))
    )
    return f"Layout: samples in {direction}{roles}"


def _none_named(known: Set[str], title: str, cell: str) -> ValueError:
    return ValueError(
        f"none of the samples, such as {listing(list(known)[:_SHOWN])}, is named in the header "
        f"(..., {title!r}) or in a column ({cell!r}, ...). Use the same names in both files."
    )
