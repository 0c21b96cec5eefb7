"""Tables with several rows for each marker: terms of a model, kinds of test, or traits."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from skmtest._core.wording import counted, listing, option
from skmtest.io._chromosomes import is_site
from skmtest.io._results.columns import ColumnRoles
from skmtest.io._results.names import key
from skmtest.io._table.cells import MISSING, LabelColumn, first_on, is_number
from skmtest.io._table.rows import Batch

# PLINK's and REGENIE's words. The first are each an analysis of the marker or gene in their own
# right. The second are that only where ADD is absent, and otherwise parts of its model.
_ANALYSIS = re.compile(r"(ADD|DOM|REC)(-.*)?|GENE_P.*")
_OTHER_MARKER_TEST = re.compile(r"HET|HOM|GENO(_2DF)?|TREND|ALLELIC|ALL|AFF|UNAFF")
# Interactions and joint tests, which may be what the study is about.
_FURTHER_TEST = re.compile(r"(ADD|DOM|REC|HET|HOM|DOMDEV)x.+|GENO_2DF|USER_\d+DF")
# The terms that PLINK adds to a model, and the covariates that nearly every study has.
_USUAL_TERM = re.compile(r"DOMDEV|HET|HOM|INTERCEPT|SEX|AGE|(PC|COV|COVAR)\d+", re.IGNORECASE)

# Enough markers to measure a share to within a tenth.
_WATCHED_MARKERS = 100
# Bounds the memory where thousands of traits are tested at each marker.
_MAX_CELLS = 200_000
# Sites with several alleles are about a tenth of sequenced ones. A second trait repeats them all.
_REPEATED_SHARE = 0.3
# With fewer markers than this, a column may separate them by chance.
_FEWEST_MARKERS = 3
_TRAIT_NAME = re.compile("trait|pheno|gene|tissue|contrast|outcome|study|cohort|condition")


def keep_tests(
    column: LabelColumn,
    is_test: NDArray[np.bool_],
    test: str | None,
    has_covariates: bool,
    doubts: list[str],
) -> list[str]:
    """Clear `is_test` for the rows of other terms, and return a line on them for the summary."""
    codes, labels, unit = column.finish(), column.labels, column.unit
    counts = np.bincount(codes[is_test], minlength=len(labels))
    chosen = set(_marker_tests(column) if test is None else _asked(column, test))
    others = [code for code, label in enumerate(labels) if counts[code] and label not in chosen]
    if not others:
        return []
    dropped = [labels[code] for code in others]
    if test is None and "" in dropped:
        raise ValueError(
            f"{unit} {column.first_lines[labels.index('')]} has nothing in {column.name!r}, so it "
            f"may be a test or a covariate. Fill it in, or choose the rows with {option('test')}."
        )
    unknown = [
        label
        for label in dropped
        if not (_USUAL_TERM.fullmatch(label) or _FURTHER_TEST.fullmatch(label))
    ]
    if test is None and unknown and not has_covariates:
        raise ValueError(
            f"the column {column.name!r} holds {listing(sorted(chosen))}, as a table of PLINK's "
            f"would, but also {listing(unknown)}, whose rows may be covariates or tests. Choose "
            f"the tests with {option('test')}, or take every row with {option('test', 'all')}."
        )
    if test is None and (further := list(filter(_FURTHER_TEST.fullmatch, dropped))):
        doubts.append(
            f"The rows of {listing(sorted(chosen))} were adjusted, and those of "
            f"{listing(further)} were left out. Confirm or change that with {option('test')}."
        )
    is_test &= ~np.isin(codes, others)
    kept = listing(sorted(chosen)) if len(chosen) == 1 else "a marker's"
    return [
        f"{counted(counts[others].sum(), 'row')} whose {column.name} is not {kept}: "
        f"{listing(dropped)} {first_on(unit, column.first_lines[others[0]])}"
    ]


def _asked(column: LabelColumn, test: str) -> Sequence[str]:
    labels = column.labels
    if test == "all":  # even beside a label ALL, which its own spelling chooses
        return labels
    chosen = [label for label in labels if label == test]
    chosen = chosen or [label for label in labels if key(label) == key(test)]
    if not chosen and test.lower() != "all":
        raise ValueError(
            f"no row has {column.name} {test!r}. Pass {option('test')} one of {listing(labels)}."
        )
    return chosen or labels


def _marker_tests(column: LabelColumn) -> Sequence[str]:
    labels = column.labels
    additive = [label for label in labels if key(label) == "add"]
    rivals = additive[:1] + [
        label
        for label in labels
        if label not in additive
        and (_ANALYSIS.fullmatch(label) or (not additive and _OTHER_MARKER_TEST.fullmatch(label)))
    ]
    if len(rivals) == 1:
        return additive or rivals
    if rivals or (len(labels) > 1 and any(map(_FURTHER_TEST.fullmatch, labels))):
        raise ValueError(
            f"the column {column.name!r} holds several tests of each marker: "
            f"{listing(rivals or labels)}. Choose one with {option('test')}, or adjust them "
            f"together with {option('test', 'all')}."
        )
    # RVTESTS names the marker's own row by its place.
    return list(filter(is_site, labels)) or labels


@dataclass(frozen=True)
class Repeats:
    """Markers with several tests each. `place` is the column that tells them apart, if any does."""

    place: int | None
    values: list[str]


class RepeatWatch:
    """Keeps every row of a few markers from the top of the table, wherever it comes."""

    def __init__(self, columns: ColumnRoles) -> None:
        self._columns = columns
        self._place = columns.name if columns.pos is None else columns.pos
        self._markers: pa.Array | None = None
        self._parts: list[pd.DataFrame] = []
        self._n_rows = self._n_cells = 0

    def add(self, batch: Batch) -> None:
        """Read a batch."""
        start, self._n_rows = self._n_rows, self._n_rows + batch.lines.size
        if self._place is None or self._n_cells > _MAX_CELLS:
            return
        cells = batch.columns[self._place]
        if self._markers is None:
            step = -(-len(cells) // _WATCHED_MARKERS)
            known = [cell for cell in cells[::step].to_pylist() if _is_marker(cell)]
            self._markers = pa.array(known, pa.string())
        found = pc.indices_nonzero(pc.is_in(cells, self._markers)).to_numpy().astype(np.intp)
        if found.size:
            text = [column.take(found).to_pylist() for column in batch.columns]
            self._parts.append(pd.DataFrame(dict(enumerate(text)), start + found, dtype=object))
            self._n_cells += self._parts[-1].size

    def finish(self, names: Sequence[str], is_test: NDArray[np.bool_]) -> Repeats | None:
        """The repeats among the tests of each family, or None if there are few."""
        if not self._parts:
            return None
        columns = self._columns
        rows = pd.concat(self._parts)
        rows = rows[is_test[rows.index]]
        keys = {self._place, columns.chrom, columns.by} - {None}
        if columns.name is not None and not _TRAIT_NAME.search(key(names[columns.name])):
            keys.add(columns.name)
        p_places = {source.place for source in columns.p}
        # A row that is listed again with its p-value is one test with two annotations.
        rows = rows.drop_duplicates(list(keys | p_places))
        marker = rows.groupby(list(keys)).ngroup()
        repeated = marker.duplicated(keep=False)
        n_repeated = marker[repeated].nunique()
        if n_repeated < max(_FEWEST_MARKERS, _REPEATED_SHARE * marker.nunique()):
            return None
        rows, marker = rows[repeated], marker[repeated]
        ranked = []
        for place in set(rows) - keys - p_places - set(columns.alleles):
            values = rows[place].unique().tolist()
            is_trait = place == columns.test or _TRAIT_NAME.search(key(names[place])) is not None
            numbers = all(map(is_number, values))
            is_label = len(values) <= len(rows) / 2 and (
                not numbers or all(value.strip().isdecimal() for value in values)
            )
            if (is_label or (is_trait and not numbers)) and (
                rows[place].groupby(marker).nunique() > 1
            ).mean() > 0.9:
                ranked.append((place != columns.test, not is_trait, numbers, place, values))
        if ranked:
            return Repeats(*min(ranked)[-2:])
        # Other alleles at one site are other markers.
        differ = rows.drop_duplicates(list(keys | set(columns.alleles))).shape[0] == len(rows)
        return None if differ else Repeats(None, [])


def _is_marker(cell: str) -> bool:
    return cell.strip().lower() not in MISSING and not re.match(r"\s*(-|0\s*$)", cell)
