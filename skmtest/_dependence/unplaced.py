"""The dependence of a family in which some tests have no known position."""

from __future__ import annotations

from skmtest._laws.table import Dependence, LawTable


def with_unplaced(placed: Dependence, n_placed: int, n_unplaced: int) -> Dependence:
    """Add tests for which nothing is claimed to the dependence of the placed ones.

    Each unplaced test that exceeds a level is expected to add a cluster. It may as well lie next
    to others, so counts of false rejections get the bound that holds under any dependence.
    """
    if not n_unplaced:
        return placed
    table = LawTable.independent()
    if n_placed and placed.table.sizes.size > 1:
        table = LawTable.mixture([placed.table, table], [n_placed, n_unplaced])
    return Dependence(table, (), placed.gap, local=False, reach=placed.reach)
