"""Pairs of correlated neighbours, by which a family of p-values can be checked against a panel."""

from __future__ import annotations

import numpy as np

from skmtest._dependence.correlation.columns import Columns
from skmtest._laws.table import Links
from skmtest._types import Flags, Places

# Pairs come from this many evenly spaced runs of columns, so that no few loci decide the check.
_RUNS = 384
# Most columns with a close partner have one within a run of this length.
_RUN_LENGTH = 12


def find_links(columns: Columns, starts: Places, n_samples: int | None) -> Links:
    """Pair each column of some runs with the later one in its run that is most like it."""
    firsts = np.arange(0, columns.n_features, _RUN_LENGTH)
    pairs, correlations = [], []
    for first in firsts[:: -(-firsts.size // _RUNS)]:
        gram = np.triu(columns.gram(first, min(first + _RUN_LENGTH, columns.n_features)), 1)
        rows, partners = np.arange(len(gram)), np.abs(gram).argmax(axis=1)
        pairs.append(first + np.array([rows, partners]))
        correlations.append(gram[rows, partners])
    places, correlation = np.hstack(pairs), np.concatenate(correlations, dtype=float).clip(-1, 1)
    groups = np.searchsorted(starts, places, "right")
    kept = (correlation != 0) & (groups[0] == groups[1])
    return Links(places[0, kept], places[1, kept], correlation[kept], n_samples)


def links_among(links: Links, present: Flags) -> Links:
    """The pairs whose tests are both present."""
    kept = present[links.first] & present[links.second]
    return Links(links.first[kept], links.second[kept], links.correlation[kept], links.n_samples)
