"""Names that tell where a test lies, such as 1:148000 or chr1_148000_A_G."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

# Only what looks like a chromosome counts, or GO:0008150 and gene_12 would be places too.
_SHORT = r"(?:\d{1,2}[a-z]?|[xyzw]|xy|par[12]|mt?|[ivx]+)"
_LONG = r"(?:chr|scaffold|contig|lg|n[cw]_)[\w.]*"
_POS = r"(?P<pos>\d+(?:,\d{3})*)"
# Written so that Python's `re` and Arrow's RE2 read them alike.
_PATTERNS = (
    rf"(?i)^\s*(?P<chrom>{_LONG}|{_SHORT}):(?:g\.)?{_POS}(?:$|[^\d.,])",
    rf"(?i)^\s*(?P<chrom>chr_?{_SHORT})[-_.]{_POS}(?:$|[^\d,])",
    rf"(?i)^\s*(?P<chrom>{_SHORT})[-_]{_POS}[-_][acgt]+[-_/][acgt]+",
)
# 22_16218389 and TASSEL's S1_148000 could be anything, except in the column that names the tests.
_LOOSE_PATTERN = rf"(?i)^\s*(?:s|snp_)?(?P<chrom>(?:chr)?{_SHORT})_{_POS}(?:$|[^\d.,])"
# Shorter numbers are more often minutes, ratios or serial numbers than base pairs.
_FEWEST_DIGITS = 3
_ALLELES = r"(?i)\d[-:_](?P<first>[acgt]+)[-:_/](?P<second>[acgt]+)(?:_b\d+)?\s*$"


def place_pattern(cells: Sequence[str], *, is_name: bool) -> str | None:
    """The pattern of the places in a column's first cells, if they hold places.

    Names may mix places with rs numbers. Any other column must be mostly places.
    """

    def count(pattern: str) -> int:
        found = filter(None, map(re.compile(pattern).match, cells))
        return sum(len(match["pos"].lstrip("0")) >= _FEWEST_DIGITS for match in found)

    best = max((*_PATTERNS, _LOOSE_PATTERN) if is_name else _PATTERNS, key=count)
    return best if count(best) > (0 if is_name else len(cells) / 2) else None


def is_place(label: str) -> bool:
    """Whether a label is a chromosome and a position, with a colon between them."""
    return re.match(_PATTERNS[0], label) is not None


def split_places(cells: pa.StringArray, pattern: str) -> tuple[pa.StringArray, pa.StringArray]:
    """The chromosome and the position in each name, as text that is empty where it has none."""
    return _groups(cells, pattern)


def split_alleles(cells: pa.StringArray) -> tuple[pa.StringArray, pa.StringArray]:
    """The two alleles that end each name, as text that is empty where it has none."""
    return _groups(cells, _ALLELES)


def _groups(cells: pa.StringArray, pattern: str) -> tuple[pa.StringArray, pa.StringArray]:
    first, second = pc.extract_regex(cells, pattern).flatten()
    return first.fill_null(""), second.fill_null("")
