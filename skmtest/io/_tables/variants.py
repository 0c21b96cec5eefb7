"""The name and alleles of each test's variant."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skmtest.io._tables.names import Columns
from skmtest.io._tables.numbers import MISSING, Integers
from skmtest.io._tables.rows import Batch

VARIANT_FIELDS = ("name", "allele1", "allele2")
_NO_NAME = pa.array(sorted(MISSING))
# "-" is a deletion, and "0" is what PLINK writes for an allele that it has not seen.
_NO_ALLELE = pa.array(sorted(MISSING - {"-"} | {"0"}))


class VariantColumns:
    """Collects those of `VARIANT_FIELDS` that the table has."""

    def __init__(self, columns: Columns) -> None:
        places = zip(VARIANT_FIELDS, (columns.name, *columns.alleles), strict=False)
        self._places = {field: place for field, place in places if place is not None}
        self._parts: dict[str, list[pa.Array]] = {field: [] for field in self._places}

    def add(self, batch: Batch) -> None:
        """Read a batch."""
        for field, place in self._places.items():
            cells = pc.utf8_trim_whitespace(batch.columns[place])
            unknown = pc.is_in(pc.ascii_lower(cells), _NO_NAME if field == "name" else _NO_ALLELE)
            cells = cells if field == "name" else pc.ascii_upper(cells)
            self._parts[field].append(pc.if_else(unknown, None, cells).cast(pa.large_string()))

    def finish(self, rows: Integers) -> pd.DataFrame:
        """The fields of the given rows, in that order."""
        fields = {
            field: pd.array(pa.chunked_array(parts).take(rows), "string[pyarrow]")
            for field, parts in self._parts.items()
        }
        return pd.DataFrame(fields, index=pd.RangeIndex(rows.size))
