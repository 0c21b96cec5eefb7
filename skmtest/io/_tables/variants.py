"""The name and alleles of each test's variant."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest._types import Integers
from skmtest.io._tables.columns import Columns
from skmtest.io._tables.numbers import MISSING
from skmtest.io._tables.places import split_alleles
from skmtest.io._tables.rows import Batch

VARIANT_FIELDS = ("name", "allele1", "allele2")
_NO_NAME = pa.array(sorted(MISSING))
# "-" is a deletion, and "0" is what PLINK writes for an allele that it has not seen.
_NO_ALLELE = pa.array(sorted(MISSING - {"-"} | {"0"}))


class VariantColumns:
    """Collects those of `VARIANT_FIELDS` that the table has, in columns or in its names."""

    def __init__(self, columns: Columns) -> None:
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
