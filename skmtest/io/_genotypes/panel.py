"""A reference panel, laid out with one column for each test of a table."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skmtest._core.lazy import LazyMatrix, read_only
from skmtest._types import ColumnIndex, Flags, Floats, Integers, Places, Singles
from skmtest.io._chromosomes import code_chromosomes, find_chromosomes
from skmtest.io._genotypes.matching import Matches, match_variants
from skmtest.io._genotypes.matrix import Genotypes, rising_distinct
from skmtest.io._results.read import ResultTable

__all__ = ["PanelMatch", "PanelMatrix", "match_panel", "match_variants"]

_FIELDS = ("chrom", "position", "name", "allele1", "allele2", "family")


class PanelMatrix(LazyMatrix):
    """Some columns of a panel in any order, with a column of NaN for each -1 among them."""

    def __init__(
        self,
        panel: Genotypes,
        columns: Places,
        groups: Integers | None = None,
        positions: Floats | None = None,
    ) -> None:
        used = rising_distinct(columns)
        self._panel = panel.select_variants(used)
        self._columns = np.where(columns < 0, -1, np.searchsorted(used, columns))
        self._groups = np.zeros(columns.size, np.int8) if groups is None else groups
        self._positions = np.full(columns.size, np.nan) if positions is None else positions

    def __repr__(self) -> str:
        return f"<{self.shape[1]:,} tests, of which {self._panel.shape[1]:,} in {self._panel}>"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._panel), self._columns.size

    @property
    def groups(self) -> Integers:
        return read_only(self._groups)

    @property
    def positions(self) -> Floats:
        return read_only(self._positions)

    @property
    def feature_names(self) -> NDArray[np.object_]:
        return np.array([f"x{place}" for place in range(self.shape[1])], dtype=object)

    @property
    def sample_names(self) -> NDArray[np.object_]:
        return self._panel.sample_names

    def _read(self, columns: Places) -> Singles:
        sources = self._columns[columns]
        if (found := sources >= 0).all():
            return self._panel[:, sources].T
        block = np.full((columns.size, len(self)), np.nan, np.float32)
        block[found] = self._panel[:, sources[found]].T
        return block

    def _sum(self, columns: Places) -> Floats:
        sources = self._columns[columns]
        sums = np.zeros((3, columns.size))
        sums[:, sources >= 0] = [row[sources[sources >= 0]] for row in self._panel.column_sums()]
        return sums

    def _with_rows(self, rows: Places) -> Self:
        return type(self)(self._panel[rows], self._columns, self._groups, self._positions)

    def _with_columns(self, columns: ColumnIndex) -> Self:
        parts = (self._columns[columns], self._groups[columns], self._positions[columns])
        return type(self)(self._panel, *parts)


@dataclass(frozen=True, eq=False)
class PanelMatch:
    """Tests and their genotypes in a reference panel, as `match_panel` returns them.

    Attributes
    ----------
    tests : DataFrame
        The tests in genome order, under their own index, with the new column `in_panel`. A test
        that had a name but no position has the panel's `chrom` and `position`.
    genotypes : lazy matrix of shape (n_samples, n_tests)
        A column for each row of `tests`, to fit a `LocalCorrelationModel` on. The column of a test
        that the panel lacks is all NaN, so that the test counts in full.
    share : float
        The share of the tests that the panel has.
    """

    tests: pd.DataFrame = field(repr=False)
    genotypes: LazyMatrix = field(repr=False)
    share: float
    _summary: str = field(repr=False)

    def summary(self) -> str:
        """Say how many tests were matched, and by what."""
        return self._summary


def match_panel(tests: ResultTable | pd.DataFrame, panel: Genotypes) -> PanelMatch:
    """Find each test's variant in a reference panel, as ``skmtest adjust --panel`` does.

    Tests are matched by chromosome and position. Their alleles must then agree with the panel's,
    in either order and on either strand, which also settles between variants at one position. A
    test that could be either of two variants stays unmatched. Names serve where positions are
    missing, or are of another genome build. No variant serves two tests of one family.

    Parameters
    ----------
    tests : ResultTable or DataFrame
        What `read_results` returns, or a table with the columns `chrom` and `position`, or `name`,
        and perhaps `allele1`, `allele2` and `family`.
    panel : Genotypes
        Samples from the study's population, as `read_genotypes` returns them.

    Returns
    -------
    PanelMatch
        The tests in genome order, and a lazy matrix with a column for each.

    Raises
    ------
    ValueError
        If almost nothing matches where both have variants, as between two genome builds.
        That is under 2% of the variants on the sparser side, after allowing for chance. Under 10%
        there is a warning. A dense table with an array panel is thus no error.

    Notes
    -----
    Where PLINK 2 lists several alleles in ALT, A1 names the one that is tested. A row that tests
    REF takes the ALT allele that has no row, if there is just one.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> from bed_reader import to_bed
    >>> from skmtest.io import match_panel, read_genotypes
    >>> folder = tempfile.TemporaryDirectory()
    >>> sites = {"chromosome": ["1", "1"], "bp_position": [50, 900], "sid": ["rs1", "rs2"]}
    >>> to_bed(f"{folder.name}/panel.bed", [[0.0, 1], [2, 2], [1, 0]], sites)
    >>> tests = pd.DataFrame({"name": ["rs7", "rs2", "rs1"], "pvalue": [0.3, 0.01, 0.2]})
    >>> match = match_panel(tests, read_genotypes(f"{folder.name}/panel.bed"))
    >>> match.tests[["name", "position", "in_panel"]]
      name  position  in_panel
    2  rs1      50.0      True
    1  rs2     900.0      True
    0  rs7       NaN     False
    >>> match.genotypes[0, :]
    array([ 0.,  1., nan], dtype=float32)
    >>> folder.cleanup()
    """
    table = tests.tests if isinstance(tests, ResultTable) else tests
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ValueError("tests must be what read_results returns, or a DataFrame with rows.")
    if not isinstance(panel, Genotypes):
        raise ValueError(f"panel must come from read_genotypes; got {type(panel).__name__}.")
    matches = match_variants(panel, **{name: table.get(name) for name in _FIELDS})
    chrom, positions, moved = _locations(table, matches)
    unplaced = np.isnan(positions) | ((chrom.codes < 0) & (chrom.codes >= 0).any())
    family = pd.factorize(table["family"])[0] if "family" in table else np.zeros(len(table), int)
    blocks = np.array([chrom.codes, unplaced, family])
    # Tests that the panel places take its order at one position, so the table's does not matter.
    order = np.lexsort(
        (np.where(moved, matches.columns, -1), np.where(unplaced, 0, positions), *blocks)
    )
    groups = np.cumsum(np.r_[0, np.diff(blocks[:, order]).any(axis=0)])
    ordered = table.assign(
        chrom=chrom, position=positions, placed=~unplaced, in_panel=matches.matched
    ).iloc[order]
    positions = np.where(unplaced, np.nan, positions)
    matrix = PanelMatrix(panel, matches.columns[order], groups, positions[order])
    return PanelMatch(ordered, matrix, matches.share, matches.summary())


def _locations(table: pd.DataFrame, matches: Matches) -> tuple[pd.Categorical, Floats, Flags]:
    """Each test's chromosome and position, and whether those are the panel's."""
    own = table.reindex(columns=["chrom", "position"])
    positions = own["position"].to_numpy(dtype=float, na_value=np.nan)
    labels, codes = code_chromosomes(own["chrom"], positions)
    lacks = np.isnan(positions) | (codes < 0)
    # Where names overruled positions, the panel's are of another build and must not join them.
    moved = lacks & np.isfinite(matches.position) & (lacks.all() or not matches.by_name)
    # The table's spelling of a chromosome stands for the panel's, as 23 for X.
    spellings = list(matches.chrom.categories)
    for label, place in zip(labels, find_chromosomes(labels, spellings), strict=True):
        if place >= 0:
            spellings[place] = label
    positions = np.where(moved, matches.position, positions)
    codes = np.where(moved, len(labels) + matches.chrom.codes.astype(int), codes)
    names, codes = code_chromosomes(np.array([*labels, *spellings, None], object)[codes], positions)
    return pd.Categorical.from_codes(codes, names), positions, moved
