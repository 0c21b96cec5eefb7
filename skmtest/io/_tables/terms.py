"""Which rows test the marker, where a table has a row for each term or kind of test."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skmtest.io._tables.account import counted, first_on
from skmtest.io._tables.names import key, listing
from skmtest.io._tables.numbers import LabelColumn
from skmtest.io._tables.places import is_place

# PLINK's and REGENIE's words. The first are each an analysis of the marker or gene in their own
# right. The second are that only where ADD is absent, and otherwise parts of its model.
_ANALYSIS = re.compile(r"(ADD|DOM|REC)(-.*)?|GENE_P.*")
_OTHER_MARKER_TEST = re.compile(r"HET|HOM|GENO(_2DF)?|TREND|ALLELIC|ALL|AFF|UNAFF")
# Interactions and joint tests, which may be what the study is about.
_FURTHER_TEST = re.compile(r"(ADD|DOM|REC|HET|HOM|DOMDEV)x.+|GENO_2DF|USER_\d+DF")
# The terms that PLINK adds to a model, and the covariates that nearly every study has.
_USUAL_TERM = re.compile(r"DOMDEV|HET|HOM|INTERCEPT|SEX|AGE|(PC|COV|COVAR)\d+", re.IGNORECASE)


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
            f"{unit} {column.first_lines[labels.index('')]} has nothing in {column.name!r}, so "
            "it may be a test or a covariate. Fill it in, or choose the rows with --test."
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
            "the tests with --test, or take every row with --test all."
        )
    if test is None and (further := list(filter(_FURTHER_TEST.fullmatch, dropped))):
        doubts.append(
            f"The rows of {listing(sorted(chosen))} were adjusted, and those of {listing(further)} "
            "were left out. Confirm or change that with --test."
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
            f"no row has {column.name} {test!r}. Pass --test one of {listing(labels)}."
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
            f"{listing(rivals or labels)}. Choose one with --test, or adjust them together with "
            "--test all."
        )
    # RVTESTS names the marker's own row by its place.
    return list(filter(is_place, labels)) or labels
