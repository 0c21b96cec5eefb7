"""Read genotypes, and the tables that association and expression tools read and write."""

from skmtest.io._genotypes.matrix import Genotypes
from skmtest.io._genotypes.read import read_genotypes
from skmtest.io._tables.read import ResultTable, read_results

__all__ = ["Genotypes", "ResultTable", "read_genotypes", "read_results"]
