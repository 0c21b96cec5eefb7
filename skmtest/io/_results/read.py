"""A table's tests, family by family and in genome order, for Python and for the command."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from skmtest._core.pvalues import SMALLEST_P, unpack_neglog10, unpack_pvalues
from skmtest._core.wording import counted, listing, option
from skmtest._types import Floats, Integers
from skmtest.exceptions import SkmtestWarning
from skmtest.io._chromosomes import blank_unknown, code_chromosomes, genome_order
from skmtest.io._results.collect import Collector
from skmtest.io._results.columns import VARIANT_FIELDS, ColumnRoles, choose_columns
from skmtest.io._results.header import results_kind
from skmtest.io._results.names import END, POS, is_among
from skmtest.io._results.pvalues import shape_doubts, zero_doubts
from skmtest.io._table.cells import read_numbers
from skmtest.io._table.file import Progress, TableFile, open_table

P_SCALES = ("p", "neglog10", "log10", "ln", "negln", "z")


@dataclass(frozen=True, eq=False)
class ResultTable:
    """A table of results and the tests in it, as `read_results` returns them.

    Attributes
    ----------
    cells : DataFrame
        Every row in the file's order, each cell as the text that it was.
    tests : DataFrame
        The rows that are tests, in genome order, with the index of `cells`. The columns are
        `pvalue`; `neglog10`, which tells apart p-values too small for a float and is infinite
        for an exact 0; `chrom`, without any "chr"; `position`; `placed`, which is False where the
        chromosome or the position is unknown; and the variant's `name`, `allele1` and `allele2`,
        missing where the table has none. Unplaced tests come last. With `by` there is also
        `family`, and the families follow each other, each in that order.
    p_column, chrom_column, pos_column : str or None
        The names of the columns that were read.

    Examples
    --------
    >>> from io import StringIO
    >>> from skmtest.io import read_results
    >>> table = read_results(StringIO("chr,pos,pvalue\\n1,500,0.04\\n1,900,NA\\n"))
    >>> print(table.summary())
    Columns: p-value 'pvalue', chromosome 'chr', position 'pos'
    Rows: 2, with 1 test
    Left out: 1 row with no p-value (first on line 3)
    """

    cells: pd.DataFrame = field(repr=False)
    tests: pd.DataFrame = field(repr=False)
    p_column: str
    chrom_column: str | None
    pos_column: str | None
    _found: TableTests = field(repr=False)

    def summary(self) -> str:
        """Name the columns that were chosen and the rows that were left out."""
        return "\n".join(self._found.notes)

    def _current_tests(self) -> TableTests:
        """The rows of `tests` as they stand, since a user may have filtered or changed them."""
        tests, found = self.tests, self._found
        pvalues, heights = tests["pvalue"].to_numpy(float), tests["neglog10"].to_numpy(float)
        chrom = tests["chrom"].astype("category").cat
        return replace(
            found,
            rows=np.arange(len(tests)),
            n_rows=len(tests),
            packed=np.where((pvalues < SMALLEST_P) & np.isfinite(heights), -heights, pvalues),
            chrom=chrom.codes.to_numpy() if found.chromosomes else np.zeros(len(tests), np.int8),
            chromosomes=list(chrom.categories),
            positions=None if found.positions is None else tests["position"].to_numpy(float),
            variants=tests[[] if found.variants is None else list(found.variants)],
            family_starts=np.array([0, len(tests)]),
        )


def read_results(
    source: str | os.PathLike[str] | IO[bytes] | IO[str],
    *,
    p_column: str | None = None,
    chrom_column: str | None = None,
    pos_column: str | None = None,
    p_scale: str | None = None,
    test: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    by: str | None = None,
) -> ResultTable:
    """Read a table of test results, as ``skmtest adjust`` does.

    The compression, the encoding, the separator, the header and the columns are found from the
    content. Whatever is ambiguous raises an error that names the line and the remedy.

    Parameters
    ----------
    source : path or open file
        A text table, perhaps compressed, an .xlsx workbook or a Parquet file.
    p_column, chrom_column, pos_column : str, default=None
        A column's name, or its number from "1". None finds it by the names that tools use.
        "none" ignores the chromosomes or the positions. A table without a header needs the
        number of its p column.
    p_scale : {"p", "neglog10", "log10", "ln", "negln", "z"}, default=None
        What the p column holds. None tells it from the column's name. Z-scores give
        two-sided p-values.
    test : str, default=None
        The value in a TEST, Model or term column that marks the tests, or "all". None takes
        the only test of the markers, and leaves out the rows of covariates.
    sheet : str, default=None
        The sheet of a workbook. None takes the one that has p-values.
    encoding : str, default=None
        The code page of a file that is neither Unicode nor Windows-1252.
    by : str, default=None
        A column, such as the trait, each of whose values is a family of its own.

    Returns
    -------
    ResultTable
        The cells as text, and the tests as numbers in genome order.

    Raises
    ------
    ValueError
        If the table is ambiguous, damaged or cut short.

    Examples
    --------
    >>> from io import StringIO
    >>> from skmtest import adjust
    >>> from skmtest.io import read_results
    >>> text = "SNP;CHR;BP;P\\nrs3;chr2;50;0,4\\nrs2;chr1;900;1e-400\\nrs1;chr1;100;0,01\\n"
    >>> table = read_results(StringIO(text))
    >>> table.tests.loc[:, :"name"].round(2)
       pvalue  neglog10 chrom  position  placed name
    2    0.01       2.0     1     100.0    True  rs1
    1    0.00     400.0     1     900.0    True  rs2
    0    0.40       0.4     2      50.0    True  rs3
    >>> adjust(table, method="holm").tests.query("reject").index.tolist()
    ['rs1', 'rs2']
    """
    names: dict[str, Any] = {
        "p_column": p_column,
        "chrom_column": chrom_column,
        "pos_column": pos_column,
        "by": by,
    }
    for name, value in {**names, "test": test, "sheet": sheet, "encoding": encoding}.items():
        if not isinstance(value, str | None):
            raise ValueError(f"{name} must be a name, as text, or None; got {value!r}.")
    with open_table(source, results_kind(p_column), sheet=sheet, encoding=encoding) as table:
        found = read_tests(table, **names, p_scale=p_scale, test=test, variants=True)
        cells = _cells(table, found)
    for doubt in filter(None, [*found.doubts, found.order_doubt]):
        warnings.warn(doubt, SkmtestWarning, stacklevel=2)
    header, columns = table.header.names, found.columns
    chrom, pos = (None if at is None else header[at] for at in (columns.chrom, columns.pos))
    return ResultTable(cells, _tests(found), header[columns.p[0].place], chrom, pos, found)


def _cells(table: TableFile, found: TableTests) -> pd.DataFrame:
    batches = [batch.columns for batch in table.batches()]
    columns = {
        place: pd.array(pa.chunked_array([batch[place] for batch in batches]), "string[pyarrow]")
        for place in found.kept
    }
    return pd.DataFrame(columns).set_axis([table.header.names[at] for at in found.kept], axis=1)


def _tests(found: TableTests) -> pd.DataFrame:
    codes = found.chrom if found.chromosomes else np.full(found.rows.size, -1)
    columns = {
        "pvalue": unpack_pvalues(found.packed),
        "neglog10": unpack_neglog10(found.packed),
        "chrom": pd.Categorical.from_codes(codes, found.chromosomes).remove_unused_categories(),
        "position": np.nan if found.positions is None else found.positions,
        "placed": found.placed,
    }
    assert found.variants is not None
    for name in VARIANT_FIELDS:
        columns[name] = found.variants.reindex(columns=[name])[name].astype("string[pyarrow]").array
    if found.family_names:
        families = np.repeat(np.arange(len(found.family_names)), np.diff(found.family_starts))
        columns["family"] = pd.Categorical.from_codes(families, found.family_names)
    return pd.DataFrame(columns, index=found.rows.astype(np.intp))


def _no_positions() -> str:
    return (
        "The table has no positions, so the order of its rows is taken as the order of the tests. "
        f"If a column holds positions, name it with {option('pos_column')}; if the order is right, "
        f"confirm it with {option('pos_column', 'none')}."
    )


def _no_chromosomes() -> str:
    return (
        "The table has positions but no column of chromosomes, so all tests are taken to lie on "
        f"one. Name the column with {option('chrom_column')}, or confirm that with "
        f"{option('chrom_column', 'none')}."
    )


@dataclass(frozen=True, eq=False)
class TableTests:
    """The tests of a table. Each family is a run of the arrays: in genome order, unplaced last.

    Attributes
    ----------
    rows
        The row of each test, counted from 0 under the header.
    packed
        The p-values, as `PvalueColumn.finish` gives them.
    chrom
        Places in `chromosomes`, or -1 where unknown; all 0 if the table names none.
    variants
        If asked for, those of the columns `name`, `allele1` and `allele2` that the table has.
    family_names, family_starts
        The values of the `by` column, if there is one, and the bounds of the families' runs.
    kept
        The columns that have a name or hold something.
    summary_lines, doubts
        Lines for the summary, and guesses that the user should check.
    order_doubt
        The warning for a table without positions. A caller that supplies them does not show it.
    spelling
        Each of the `chromosomes` as the table spells it.
    end
        The column of ends, if the tests are intervals.
    """

    rows: Integers
    packed: Floats
    chrom: Integers
    chromosomes: list[str]
    positions: Floats | None
    variants: pd.DataFrame | None
    family_names: list[str]
    family_starts: Integers
    n_rows: int
    columns: ColumnRoles
    kept: list[int]
    summary_lines: list[str]
    doubts: list[str]
    order_doubt: str | None
    spelling: dict[str, str]
    end: int | None

    @property
    def placed(self) -> NDArray[np.bool_]:
        """Whether each test's place is known."""
        known = self.chrom >= 0
        return known if self.positions is None else known & ~np.isnan(self.positions)

    @property
    def n_placed(self) -> int:
        """The number of placed tests. In a single family, they come first."""
        return int(np.count_nonzero(self.placed))

    @property
    def notes(self) -> list[str]:
        """The lines for the summary."""
        if n_unplaced := self.rows.size - self.n_placed:
            return [
                *self.summary_lines,
                f"Unplaced: {counted(n_unplaced, 'test')} at no known position",
            ]
        return self.summary_lines

    @property
    def chrom_labels(self) -> pd.Categorical | None:
        """Each test's chromosome, if the table names any."""
        return pd.Categorical.from_codes(self.chrom, self.chromosomes) if self.chromosomes else None

    def family(self, index: int) -> TableTests:
        """One family as a table of its own, which shares this one's arrays."""
        start, stop = self.family_starts[index : index + 2]
        return replace(
            self._take(slice(start, stop)),
            family_names=self.family_names[index : index + 1],
            family_starts=np.array([0, stop - start]),
        )

    def families(self) -> Iterator[TableTests]:
        """Each family in turn. Without `by` there is one."""
        return map(self.family, range(self.family_starts.size - 1))

    def relocated(self, chromosomes: ArrayLike, positions: ArrayLike) -> TableTests:
        """The same tests, sorted by a new chromosome and position for each; NaN is unknown."""
        places = np.asarray(positions, dtype=float)
        names, chrom = code_chromosomes(chromosomes, places)
        moved = replace(self, chrom=chrom, chromosomes=names, positions=places, order_doubt=None)
        return moved._take(moved._order())

    def _order(self) -> NDArray[np.intp]:
        orders = [genome_order(one.packed, one.chrom, one.positions) for one in self.families()]
        for order, start in zip(orders, self.family_starts, strict=False):
            order += start
        return orders[0] if len(orders) == 1 else np.concatenate(orders)

    def _take(self, index: slice | NDArray[np.intp]) -> TableTests:
        variants = self.variants
        return replace(
            self,
            rows=self.rows[index],
            packed=self.packed[index],
            chrom=self.chrom[index],
            positions=None if self.positions is None else self.positions[index],
            variants=None if variants is None else variants.iloc[index].reset_index(drop=True),
        )

    def _permute(self, order: NDArray[np.intp]) -> None:
        """Reorder in place, so that a large table is never held twice."""
        for values in (self.rows, self.packed, self.chrom, self.positions):
            if values is not None:
                values[:] = values[order]


def read_tests(
    table: TableFile,
    *,
    p_column: str | None = None,
    chrom_column: str | None = None,
    pos_column: str | None = None,
    p_scale: str | None = None,
    test: str | None = None,
    by: str | None = None,
    variants: bool = False,
    progress: Progress | None = None,
) -> TableTests:
    """Choose the columns, read them, and put the rows that are tests in genome order."""
    if p_scale not in (None, *P_SCALES):
        raise ValueError(
            f"{option('p_scale')} must be one of {listing(P_SCALES)}; got {p_scale!r}."
        )
    columns = choose_columns(
        table.header,
        p_column=p_column,
        chrom_column=chrom_column,
        pos_column=pos_column,
        p_scale=p_scale,
        by=by,
    )
    if test is not None and columns.test is None:
        raise ValueError(
            f"{option('test')} chooses rows by a TEST column, and there is none. Leave it out."
        )
    if test is None and by is not None and columns.by == columns.test:
        test = "all"
    collector = Collector(table, columns, test, variants=variants)
    packed = collector.read(progress)
    chromosomes, spelt, chrom = collector.chromosomes()
    positions = collector.positions
    doubts = collector.doubts + zero_doubts(packed)
    # Positions that only rise are evidently those of one chromosome.
    lacks_chrom = chrom_column is None and columns.chrom is None and not chromosomes
    if lacks_chrom and positions is not None and np.any(positions[1:] < positions[:-1]):
        doubts.append(_no_chromosomes())
    family_names, family = collector.families()
    sizes = [packed.size] if family is None else np.bincount(family)
    found = TableTests(
        rows=collector.rows,
        packed=packed,
        chrom=chrom,
        chromosomes=chromosomes,
        spelling=dict(zip(chromosomes, spelt, strict=True)),
        end=_end_column(table.header.names, columns),
        positions=positions,
        variants=None,
        family_names=family_names,
        family_starts=np.r_[0, np.cumsum(sizes)],
        n_rows=collector.n_rows,
        columns=columns,
        kept=collector.kept,
        summary_lines=collector.notes,
        doubts=doubts,
        order_doubt=_no_positions() if positions is None and pos_column is None else None,
    )
    if family is not None:
        found._permute(np.argsort(family, stable=True))
    if positions is not None:
        base_pairs = columns.pos is not None and is_among(table.header.names[columns.pos], POS)
        for start, stop in pairwise(found.family_starts):
            blank_unknown(positions[start:stop], chrom[start:stop], base_pairs=base_pairs)
    found._permute(found._order())
    if not columns.layout.tool and p_column is None:
        doubts += shape_doubts(found.packed, collector.p[0])
    return replace(found, variants=collector.variants(found.rows))


def _end_column(names: list[str], columns: ColumnRoles) -> int | None:
    """The column after that of the positions, if the two are a start and an end."""
    if columns.pos is None or columns.pos_pattern or columns.pos + 1 == len(names):
        return None
    return columns.pos + 1 if is_among(names[columns.pos + 1], END) else None


def read_ends(cells: list[str], positions: Floats) -> Floats:
    """Where tests at these positions end. One without an end is a point."""
    ends = read_numbers([cell.replace(",", "") for cell in cells])[0]
    return np.where(ends > positions, ends, positions)
