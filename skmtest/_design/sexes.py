"""Variants on X, Y and MT, which are tested as PLINK 2 tests them.

A man's call on X counts 0 or 2, so it varies twice as much as a woman's. Where the trait differs by
sex, that inflates every test, unless sex is a covariate. Y is tested in men alone.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skmtest._core.lazy import LazyMatrix, SexLinkage
from skmtest._core.matrix import Matrix
from skmtest._core.runtime import naming_part, warn
from skmtest._core.values import read_vector
from skmtest._core.wording import counted
from skmtest._design.analysis import Analysis
from skmtest._design.covariates import EXPLAINED, as_numeric
from skmtest._design.design import Design, SexLinked
from skmtest._design.kinship import marker_products
from skmtest._design.loco import LEAST_OTHERS
from skmtest._design.samples import kinship_among
from skmtest._design.traits import Trait
from skmtest._types import Floats, Places
from skmtest.exceptions import InvalidPValueWarning


def fit_design(matrix: Matrix, trait: Trait | None, analysis: Analysis, **given: Any) -> Design:
    """`Design.fit`, with designs of their own for any variants on X and Y."""
    design = Design.fit(matrix, trait, analysis, **given)
    if not isinstance(matrix, LazyMatrix) or trait is None or not design.adjustment.centres:
        return design
    if (linked := matrix._sex_linkage()) is None:
        return design
    with naming_part("X and Y"):  # the covariates have had their warnings
        given["covariates"] = as_numeric(given.get("covariates"), len(matrix))
    plans, notes = _plan(linked, given["covariates"])
    analysis = replace(analysis, n_tests=max(analysis.n_tests, matrix.shape[1]))
    kinship, pairs, parts = given.get("kinship"), None, []
    if plans and isinstance(kinship, str):
        is_known = design.loco is not None and design.reduction is None
        pairs = design.loco.products if design.loco and is_known else marker_products(matrix)
    for name, (columns, rows, sex) in plans.items():
        variants = matrix._view(columns)
        if pairs is not None:
            is_left_out = design.loco and columns.size <= (1 - LEAST_OTHERS) * matrix.shape[1]
            given["kinship"] = pairs - marker_products(variants) if is_left_out else pairs
        own: Design | None = None
        try:
            with naming_part(name):
                known = _among(rows, len(matrix), sex, **given)
                own = Design.fit(variants[rows], trait.among(rows), analysis, **known)
        except ValueError as error:
            notes[name] = f"{name} has no tests, in {counted(rows.size, 'sample')}: {error}"
        parts.append(SexLinked(name, columns, rows, own))
    return replace(design, sex_linked=(*parts,), notes=(*design.notes, *notes.values()))


def _plan(
    linked: SexLinkage, covariates: pd.DataFrame | None
) -> tuple[dict[str, tuple[Places, Places, Floats | None]], dict[str, str]]:
    """The columns, rows and further covariate of each chromosome that needs a design; and notes."""
    is_male, notes = linked.is_male, {}
    plans: dict[str, tuple[Places, Places, Floats | None]] = {}
    known = np.flatnonzero(~np.isnan(is_male))
    source = (
        "as its heterozygous calls show it" if linked.is_inferred else "from the genotype files"
    )
    if linked.x.size and not known.size:
        notes["X"] = "X is tested as the autosomes are, since the genotype files give no sex"
        if covariates is None or not (covariates.nunique() == 2).any():
            warn(
                f"{notes['X']}. If the trait differs by sex, its p-values are too small. Pass sex "
                "as a covariate.",
                InvalidPValueWarning,
            )
    elif linked.x.size:
        n_unknown = is_male.size - known.size
        notes["X"] = "On X, a man's call counts 0 or 2"
        # The user's own covariate may know the sex of further samples.
        if not _is_spanned(is_male, covariates) or (n_unknown and not np.ptp(is_male[known])):
            plans["X"] = linked.x, known, is_male[known]
            notes["X"] += f", and sex is a covariate, {source}"
            notes["X"] += f"; {counted(n_unknown, 'sample')} of unknown sex left out" * (
                n_unknown > 0
            )
    if linked.y.size:
        plans["Y"] = linked.y, linked.with_y, None
        who = counted(linked.with_y.size, "man", "men") if known.size else "all samples with calls"
        notes["Y"] = f"Y is tested in {who}, and its effects are for one copy"
    if linked.mt.size:
        notes["MT"] = "Effects on MT are for one copy"
    return plans, notes


def _is_spanned(is_male: Floats, covariates: pd.DataFrame | None) -> bool:
    """Whether the constant and the covariates tell the sex, wherever it is known."""
    known = ~np.isnan(is_male)
    columns = np.ones((known.sum(), 1))
    if covariates is not None:
        columns = np.column_stack([columns, covariates[known] - covariates[known].mean()])
    rest = is_male[known] - columns @ np.linalg.lstsq(columns, is_male[known])[0]
    return bool(rest @ rest <= EXPLAINED * known.sum())


def _among(
    rows: Places,
    n_samples: int,
    sex: Floats | None,
    covariates: pd.DataFrame | None,
    subjects: Any = None,
    kinship: Any = None,
    names: pd.Index | None = None,
    starts: Places | None = None,
) -> dict[str, Any]:
    """The arguments of `Design.fit` for some samples and one chromosome, which has no `starts`."""
    own = pd.DataFrame(index=rows) if covariates is None else covariates.iloc[rows]
    if sex is not None:
        own = pd.concat([own, pd.Series(sex, own.index, name="sex")], axis=1)
    return {
        "covariates": own if own.shape[1] else None,
        "subjects": None
        if subjects is None
        else read_vector(subjects, "subjects", n_samples)[rows],
        "kinship": kinship_among(kinship, rows, n_samples, names),
        "names": None if names is None else names[rows],
    }
