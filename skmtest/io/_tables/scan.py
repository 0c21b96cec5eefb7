"""A table's tests, family by family, in genome order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skmtest._types import Floats, Integers
from skmtest.io._tables.account import counted
from skmtest.io._tables.chromosomes import code_chromosomes
from skmtest.io._tables.collect import Collector
from skmtest.io._tables.columns import Columns, choose_columns
from skmtest.io._tables.file import Progress, TableFile
from skmtest.io._tables.genome import blank_unknown, genome_order
from skmtest.io._tables.names import POS, is_among, listing
from skmtest.io._tables.values import shape_doubts, zero_doubts

P_SCALES = ("p", "neglog10", "log10", "ln", "negln", "z")
_NO_POSITIONS = (
    "The table has no positions, so the order of its rows is taken as the order of the tests. "
    "If a column holds positions, name it with --pos-column; if the order is right, confirm it "
    "with --pos-column none."
)
_NO_CHROMOSOMES = (
    "The table has positions but no column of chromosomes, so all tests are taken to lie on one. "
    "Name the column with --chrom-column, or confirm that with --chrom-column none."
)


@dataclass(frozen=True, eq=False)
class Scan:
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
    account, doubts
        Lines for the summary, and guesses that the user should check.
    order_doubt
        The warning for a table without positions. A caller that supplies them does not show it.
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
    columns: Columns
    kept: list[int]
    account: list[str]
    doubts: list[str]
    order_doubt: str | None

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
            return [*self.account, f"Unplaced: {counted(n_unplaced, 'test')} at no known position"]
        return self.account

    def family(self, index: int) -> Scan:
        """One family as a scan of its own, which shares this one's arrays."""
        start, stop = self.family_starts[index : index + 2]
        return replace(
            self._take(slice(start, stop)),
            family_names=self.family_names[index : index + 1],
            family_starts=np.array([0, stop - start]),
        )

    def families(self) -> Iterator[Scan]:
        """Each family in turn. Without `by` there is one."""
        return map(self.family, range(self.family_starts.size - 1))

    def relocated(self, chromosomes: ArrayLike, positions: ArrayLike) -> Scan:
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

    def _take(self, index: slice | NDArray[np.intp]) -> Scan:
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


def scan_table(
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
) -> Scan:
    """Choose the columns, read them, and put the rows that are tests in genome order."""
    if p_scale not in (None, *P_SCALES):
        raise ValueError(f"--p-scale must be one of {listing(P_SCALES)}; got {p_scale!r}.")
    columns = choose_columns(
        table.header,
        p_column=p_column,
        chrom_column=chrom_column,
        pos_column=pos_column,
        p_scale=p_scale,
        by=by,
    )
    if test is not None and columns.test is None:
        raise ValueError("--test chooses rows by a TEST column, and there is none. Leave it out.")
    if test is None and by is not None and columns.by == columns.test:
        test = "all"
    collector = Collector(table, columns, test, variants=variants)
    packed = collector.read(progress)
    chromosomes, chrom = collector.chromosomes()
    positions = collector.positions
    doubts = collector.doubts + zero_doubts(packed)
    # Positions that only rise are evidently those of one chromosome.
    lacks_chrom = chrom_column is None and columns.chrom is None and not chromosomes
    if lacks_chrom and positions is not None and np.any(positions[1:] < positions[:-1]):
        doubts.append(_NO_CHROMOSOMES)
    family_names, family = collector.families()
    sizes = [packed.size] if family is None else np.bincount(family)
    scan = Scan(
        rows=collector.rows,
        packed=packed,
        chrom=chrom,
        chromosomes=chromosomes,
        positions=positions,
        variants=None,
        family_names=family_names,
        family_starts=np.r_[0, np.cumsum(sizes)],
        n_rows=collector.n_rows,
        columns=columns,
        kept=collector.kept,
        account=collector.notes,
        doubts=doubts,
        order_doubt=_NO_POSITIONS if positions is None and pos_column is None else None,
    )
    if family is not None:
        scan._permute(np.argsort(family, stable=True))
    if positions is not None:
        base_pairs = columns.pos is not None and is_among(table.header.names[columns.pos], POS)
        for start, stop in pairwise(scan.family_starts):
            blank_unknown(positions[start:stop], chrom[start:stop], base_pairs=base_pairs)
    scan._permute(scan._order())
    if not columns.layout.tool and p_column is None:
        doubts += shape_doubts(scan.packed, collector.p[0])
    return replace(scan, variants=collector.variants(scan.rows))
