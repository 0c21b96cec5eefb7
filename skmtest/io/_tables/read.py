"""The command's reader, for Python."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import dataclass, field
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa

from skmtest._core.pvalues import unpack_neglog10, unpack_pvalues
from skmtest.exceptions import SkmtestWarning
from skmtest.io._tables.file import TableFile, open_table
from skmtest.io._tables.scan import Scan, scan_table
from skmtest.io._tables.variants import VARIANT_FIELDS

_FLAG = re.compile(
    r"--((?:p|chrom|pos)-column|p-scale|test|sheet|encoding|by)\b"
    r"(?: (all|none|neglog10|log10|negln|ln|z|p)\b)?"
)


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
    _notes: list[str] = field(repr=False)

    def summary(self) -> str:
        """Name the columns that were chosen and the rows that were left out."""
        return "\n".join(self._notes)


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
        A text table, perhaps compressed, or an .xlsx workbook.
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
    >>> from skmtest import multipletests
    >>> from skmtest.io import read_results
    >>> text = "SNP;CHR;BP;P\\nrs3;chr2;50;0,4\\nrs2;chr1;900;1e-400\\nrs1;chr1;100;0,01\\n"
    >>> table = read_results(StringIO(text))
    >>> table.tests.loc[:, :"name"].round(2)
       pvalue  neglog10 chrom  position  placed name
    2    0.01       2.0     1     100.0    True  rs1
    1    0.00     400.0     1     900.0    True  rs2
    0    0.40       0.4     2      50.0    True  rs3
    >>> reject = multipletests(table.tests["pvalue"].to_numpy(), method="holm")[0]
    >>> table.cells.loc[table.tests.index[reject], "SNP"].tolist()
    ['rs1', 'rs2']
    """
    names = {"p_column": p_column, "chrom_column": chrom_column, "pos_column": pos_column, "by": by}
    for option, value in {**names, "test": test, "sheet": sheet, "encoding": encoding}.items():
        if not isinstance(value, str | None):
            raise ValueError(f"{option} must be a name, as text, or None; got {value!r}.")
    try:
        with open_table(source, p_column=p_column, sheet=sheet, encoding=encoding) as table:
            scan = scan_table(
                table,
                p_column=p_column,
                chrom_column=chrom_column,
                pos_column=pos_column,
                p_scale=p_scale,
                test=test,
                by=by,
                variants=True,
            )
            cells = _cells(table, scan)
    except ValueError as error:
        raise ValueError(_for_python(str(error))) from None
    for doubt in filter(None, [*scan.doubts, scan.order_doubt]):
        warnings.warn(_for_python(doubt), SkmtestWarning, stacklevel=2)
    header, columns = table.header.names, scan.columns
    chrom, pos = (None if at is None else header[at] for at in (columns.chrom, columns.pos))
    return ResultTable(cells, _tests(scan), header[columns.p[0].place], chrom, pos, scan.notes)


def _cells(table: TableFile, scan: Scan) -> pd.DataFrame:
    batches = [batch.columns for batch in table.batches()]
    columns = {
        place: pd.array(pa.chunked_array([batch[place] for batch in batches]), "string[pyarrow]")
        for place in scan.kept
    }
    return pd.DataFrame(columns).set_axis([table.header.names[at] for at in scan.kept], axis=1)


def _tests(scan: Scan) -> pd.DataFrame:
    codes = scan.chrom if scan.chromosomes else np.full(scan.rows.size, -1)
    columns = {
        "pvalue": unpack_pvalues(scan.packed),
        "neglog10": unpack_neglog10(scan.packed),
        "chrom": pd.Categorical.from_codes(codes, scan.chromosomes).remove_unused_categories(),
        "position": np.nan if scan.positions is None else scan.positions,
        "placed": scan.placed,
    }
    assert scan.variants is not None
    for name in VARIANT_FIELDS:
        columns[name] = scan.variants.reindex(columns=[name])[name].astype("string[pyarrow]").array
    if scan.family_names:
        families = np.repeat(np.arange(len(scan.family_names)), np.diff(scan.family_starts))
        columns["family"] = pd.Categorical.from_codes(families, scan.family_names)
    return pd.DataFrame(columns, index=scan.rows.astype(np.intp))


def _for_python(message: str) -> str:
    """Name the parameters where a message names the command's flags."""

    def parameter(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        return f"{name}={flag[2]!r}" if flag[2] else f"`{name}`"

    return _FLAG.sub(parameter, message)
