"""Read the tables of results that association and expression tools write."""

from skmtest.io._tables.read import ResultTable, read_results

__all__ = ["ResultTable", "read_results"]
