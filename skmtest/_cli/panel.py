"""The genotypes of --panel, matched to a table's tests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from skmtest.io import Genotypes
from skmtest.io._genotypes.panel import PanelMatrix, match_variants
from skmtest.io._tables.scan import Scan


def match_scan(scan: Scan, genotypes: Genotypes) -> tuple[Scan, PanelMatrix, str]:
    """Return the scan, a column for each of its tests, and a line on how many were found.

    A table without positions takes those of the panel, and is sorted by them.
    """
    variants = {} if scan.variants is None else dict(scan.variants.items())
    sizes = np.diff(scan.family_starts)
    found = match_variants(
        genotypes,
        chrom=_chromosomes(scan),
        position=scan.positions,
        family=np.repeat(np.arange(sizes.size), sizes) if scan.family_names else None,
        **variants,
    )
    columns = found.columns
    if scan.positions is None or not scan.n_placed:
        of_row = np.empty(scan.n_rows, dtype=columns.dtype)
        of_row[scan.rows] = columns
        chrom = np.asarray(found.chrom, dtype=object)
        if (own := _chromosomes(scan)) is not None:
            chrom = np.where(found.matched, chrom, np.asarray(own, dtype=object))
        scan = scan.relocated(chrom, found.position)
        columns = of_row[scan.rows]
    return replace(scan, variants=None), PanelMatrix(genotypes, columns), found.summary()


def _chromosomes(scan: Scan) -> pd.Categorical | None:
    return pd.Categorical.from_codes(scan.chrom, scan.chromosomes) if scan.chromosomes else None
