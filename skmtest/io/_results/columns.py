"""The role of each column of a table of results, and the names and alleles of its variants."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._core.wording import option
from skmtest._types import Integers
from skmtest.io._chromosomes import site_pattern, split_alleles
from skmtest.io._results.header import named_place, only_place
from skmtest.io._results.names import (
    ALLELE_PAIRS,
    CHROM,
    NAME,
    NO_COLUMN,
    POS,
    POS_BESIDE_CHROM,
    TEST,
    ToolLayout,
    find,
    find_coordinate,
    key,
    may_hold_pvalues,
    recognise,
)
from skmtest.io._results.pvalue_source import PvalueSource, choose_sources
from skmtest.io._table.cells import MISSING
from skmtest.io._table.rows import Batch, Header

# What marks a table of PLINK or REGENIE that has lost some columns, and one of RVTESTS.
_TEST_MARKS = (
    {"TEST", "SNP"},
    {"TEST", "A1"},
    {"TEST", "ID", "POS"},
    {"TEST", "ID", "GENPOS"},
    {"Test", "CHROM", "POS"},
)

VARIANT_FIELDS = ("name", "allele1", "allele2")
_NO_NAME = pa.array(sorted(MISSING))
# "-" is a deletion, and "0" is what PLINK writes for an allele that it has not seen.
_NO_ALLELE = pa.array(sorted(MISSING - {"-"} | {"0"}))


@dataclass(frozen=True)
class ColumnRoles:
    """Places in the header.

    Attributes
    ----------
    p
        The p-values, and perhaps their logarithms.
    pos, pos_pattern
        With a pattern, the column holds names such as 1:148000, which give the chromosome too.
    test, test_is_coded
        The column that says what a row tests, and whether it may do so in PLINK's words.
    test_has_covariates
        Whether the table is evidently a tool's, so that other words there name covariates.
    alleles
        The two alleles and, beside REF and ALT, the A1 that says which of several is tested.
    other_p
        Columns named like p-values that are not used.
    doubts
        Guesses that the user should check.
    """

    layout: ToolLayout
    p: tuple[PvalueSource, ...]
    chrom: int | None
    pos: int | None
    pos_pattern: str | None
    test: int | None
    test_is_coded: bool
    test_has_covariates: bool
    by: int | None
    name: int | None
    alleles: tuple[int, ...]
    other_p: tuple[int, ...]
    doubts: list[str]


def choose_columns(
    header: Header,
    *,
    p_column: str | None,
    chrom_column: str | None,
    pos_column: str | None,
    p_scale: str | None,
    by: str | None,
) -> ColumnRoles:
    """Find each column that was not named, and refuse to choose between equals."""
    names, doubts = header.names, list[str]()
    layout = recognise(names)
    p = choose_sources(header, layout, p_column, p_scale, doubts)
    used = [source.place for source in p]
    chrom = _coordinate(
        header, chrom_column, layout.chrom, CHROM, "chromosomes", option("chrom_column")
    )
    pos = _coordinate(header, pos_column, layout.pos, POS, "positions", option("pos_column"))
    may_seek = pos_column is None and NO_COLUMN not in layout.pos.split()
    if pos is None and may_seek and chrom_column is None and chrom is None:
        chrom, pos = _prefixed_pair(header)
    if pos is None and may_seek and chrom is not None:
        places = [place for place in find(names, POS_BESIDE_CHROM) if header.is_numeric(place)]
        pos = places[0] if len(places) == 1 else None
    name = _name(header, layout)
    if chrom is not None and site_pattern(header.cells(chrom), is_name=False):
        chrom, pos = None, chrom if pos is None and pos_column is None else pos
    if pos is None and may_seek:
        pos = _names_with_sites(header, name, doubts)
    if chrom in used or pos in used or (chrom is not None and chrom == pos):
        raise ValueError(
            "one column cannot be two of p-value, chromosome and position. Check "
            f"{option('p_column')}, {option('chrom_column')} and {option('pos_column')}."
        )
    pattern = None if pos is None else site_pattern(header.cells(pos), is_name=True)
    coded = find(names, layout.test) or find(names, "test")
    return ColumnRoles(
        layout=layout,
        p=p,
        chrom=chrom,
        pos=pos,
        pos_pattern=pattern,
        test=next(iter(coded or find(names, TEST)), None),
        test_is_coded=bool(coded),
        test_has_covariates=bool(layout.test) or any(marks <= set(names) for marks in _TEST_MARKS),
        by=None if by is None else named_place(header, by, option("by")),
        name=pos if name is None and pattern else name,
        alleles=_alleles(header),
        other_p=tuple(place for place in may_hold_pvalues(names, None) if place not in used),
        doubts=doubts,
    )


def _coordinate(
    header: Header, wanted: str | None, of_layout: str, common: str, what: str, flag: str
) -> int | None:
    names = header.names
    if wanted is not None:
        is_declined = wanted.lower() == NO_COLUMN and wanted not in names
        return None if is_declined else named_place(header, wanted, flag)
    places = find(names, of_layout)
    if not places and NO_COLUMN not in of_layout.split():
        places = find_coordinate(names, common)
    return only_place(header, places, what, flag)


def _prefixed_pair(header: Header) -> tuple[int | None, int | None]:
    """Columns such as snp_chr and snp_pos, if the table has just one such pair."""
    pairs = [
        (chrom, pos)
        for chrom, name in enumerate(header.names)
        if (match := re.fullmatch("(.+)(chr|chrom|chromosome)", key(name)))
        for pos in find(header.names, "{0}pos {0}position {0}bp > {0}start".format(match[1]))
        if header.is_numeric(pos)
    ]
    return pairs[0] if len(pairs) == 1 else (None, None)


def _name(header: Header, layout: ToolLayout) -> int | None:
    """The column that best names a test: a known one, else a first column of distinct words."""
    places = find(header.names, layout.name) or find(header.names, NAME)
    if places:
        return next((place for place in places if header.filled(place).any()), places[0])
    cells = header.cells(0)
    are_words = len(set(cells)) == len(cells) > 1 and not header.is_numeric(0)
    return 0 if not header.names[0] or (are_words and not find(header.names[:1], CHROM)) else None


def _names_with_sites(header: Header, name: int | None, doubts: list[str]) -> int | None:
    if name is not None and site_pattern(header.cells(name), is_name=True):
        return name
    places = [
        place
        for place in range(len(header.names))
        if site_pattern(header.cells(place), is_name=False)
    ]
    if len(places) != 1:
        return None
    doubts.append(
        f"The positions were taken from the values of {header.names[places[0]]!r}. If those are "
        f"not where the tests lie, name another column with {option('pos_column')}, or pass "
        f"{option('pos_column', 'none')}."
    )
    return places[0]


def _alleles(header: Header) -> tuple[int, ...]:
    for pair in ALLELE_PAIRS:
        places = [find(header.names, allele) for allele in pair.split()]
        if all(places):
            tested = find(header.names, "a1")[:1] if pair == "ref alt" else []
            return (*(found[0] for found in places), *tested)
    return ()


class VariantColumns:
    """Collects those of `VARIANT_FIELDS` that the table has, in columns or in its names."""

    def __init__(self, columns: ColumnRoles) -> None:
        self._name, self._alleles = columns.name, columns.alleles
        self._parts: dict[str, list[pa.Array]] = {field: [] for field in VARIANT_FIELDS}

    def add(self, batch: Batch) -> None:
        """Read a batch."""
        alleles = tuple(batch.columns[place] for place in self._alleles)
        if self._name is not None:
            self._keep("name", batch.columns[self._name], _NO_NAME)
            alleles = alleles or split_alleles(batch.columns[self._name])
        if alleles:
            first, second, *tested = (pc.ascii_upper(cells) for cells in alleles)
            if tested:
                second = pc.if_else(pc.match_substring(second, ","), tested[0], second)
            # A test of REF is against the ALT allele that has no row, which this row does not name.
            second = pc.if_else(pc.equal(first, second), "", second)
            self._keep("allele1", first, _NO_ALLELE)
            self._keep("allele2", second, _NO_ALLELE)

    def finish(self, rows: Integers) -> pd.DataFrame:
        """The fields of the given rows, in that order."""
        fields = {
            field: pd.array(pa.chunked_array(parts).take(rows), "string[pyarrow]")
            for field, parts in self._parts.items()
            if any(part.null_count < len(part) for part in parts)
        }
        return pd.DataFrame(fields, index=pd.RangeIndex(rows.size))

    def _keep(self, field: str, cells: pa.StringArray, unknown: pa.Array) -> None:
        cells = pc.utf8_trim_whitespace(cells)
        known = pc.if_else(pc.is_in(pc.ascii_lower(cells), unknown), None, cells)
        self._parts[field].append(known.cast(pa.large_string()))
