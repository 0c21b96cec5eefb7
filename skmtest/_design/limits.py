"""Warnings of what no safeguard can mend, and of what a safeguard costs."""

from __future__ import annotations

import numpy as np

from skmtest._core.matrix import dense_columns, evenly_spaced
from skmtest._core.runtime import warn
from skmtest._core.wording import counted, option
from skmtest._design.column_tests import ColumnTests
from skmtest._design.covariates import EXPLAINED
from skmtest._design.decoys import Excess
from skmtest._design.design import Design
from skmtest._design.effects import DERIVED_NOTE
from skmtest._design.linear_model import probe_columns
from skmtest._design.shapes import misleading_shape
from skmtest._types import Floats
from skmtest.exceptions import InvalidPValueWarning, SkmtestWarning

# Decoys that pass this many times too often get a warning, unless that is mended in full.
GROSS_EXCESS = 2.0
# A loss of hits is worth a warning from this many. Fewer may well have been false.
_LEAST_HITS = 3
# Holes follow the trait at this many standard errors, which 1 column in 15,000 reaches by chance.
# At most the second number of columns are looked at.
_HOLES_FOLLOW, _HOLED_COLUMNS = 4.0, 256
# At up to this many degrees of freedom, as in 3 against 3, moderation had an error rate of 0.08 on
# real arrays. At 5 against 5 it had 0.06.
_FEW_RESIDUALS = 4


def warn_of_cost(plain: ColumnTests, final: ColumnTests, design: Design, is_exact: bool) -> None:
    """Say where the safeguards leave no hit possible, or under half of those of least squares.

    The final tail `is_exact` if it is a permutation test's or a logistic model's.
    """
    if not plain.tested.size:
        return
    level = design.analysis.level(plain.tested.size)
    if is_exact and (least := design.trait.least_chance) > np.log10(level):
        remedy = (
            f"Use {option('null', 'auto')}"
            if design.analysis.null == "permutation"
            else "Test fewer columns"
        )
        warn(
            f"These samples allow an exact test no p-value below {10**least:.2g}, while "
            f"{plain.tested.size:,} tests need about {level:.2g}, so none is likely to be "
            f"rejected. {remedy}, or add samples.",
            SkmtestWarning,
        )
        return
    if design.of_genotypes:
        return
    # A fit without any error is a tie among few samples, and no hit that a safeguard took.
    counts = True if plain.fits is None else ~plain.fits.is_exact
    before, after = (int(np.sum((tests.packed <= level) & counts)) for tests in (plain, final))
    if before < _LEAST_HITS or 2 * after >= before:
        return
    reasons = [note for note in final.notes if note not in (*plain.notes, DERIVED_NOTE)]
    if plain.matrix is not final.matrix:
        reasons.append("Subjects may differ in their slopes, so each counts only once")
    why = ". ".join(reasons)
    warn(
        f"Plain least squares would give {counted(before, 'hit')} by Bonferroni, and the "
        f"safeguards leave {after:,}. {why}. Take logarithms of skewed columns, or add samples. "
        f"{option('null', 'normal')} gives the plain p-values, whose hits may be false.",
        SkmtestWarning,
    )


def warn_of_few_residuals(design: Design) -> None:
    """Whatever the samples of a class share by chance moves all columns, and no prior shows it."""
    if (freedom := design.model.freedom) <= _FEW_RESIDUALS:
        warn(
            f"With {counted(freedom, 'degree')} of freedom for the error, moderated p-values are a "
            "little too small on real data, as limma's are: expect false hits about 1.6 times as "
            "often as alpha says. Lower alpha by that factor, or add samples.",
            InvalidPValueWarning,
        )


def warn_of_excess(excess: Excess, design: Design) -> None:
    """Warn where the decoys pass far too often, and the test stays as it is."""
    if excess.evident <= GROSS_EXCESS:
        return
    test, remedy = "The t-test", "Take logarithms, or M-values for methylation"
    if design.of_genotypes:
        test = f"The F test on {len(design.trait.classes) or 'these'} classes"
        remedy = "Drop rare alleles, or test one class against the rest, which is corrected"
    warn(
        f"{test} gives about {excess.seen:.1f} times too many small p-values on these columns' "
        f"residuals, as it does on ties, rare values and uneven spreads. {remedy}, and trust only "
        "hits well beyond the threshold.",
        InvalidPValueWarning,
    )


def warn_of_skewed_class(residuals: Floats, design: Design, level: float) -> None:
    """Warn if the smallest class, which has a spread of its own, has a misleading shape too."""
    codes = design.trait.codes
    if shape := misleading_shape(
        np.nan_to_num(residuals[codes == np.bincount(codes).argmin()]), level
    ):
        warn(
            f"The classes differ in spread, and the columns are {shape}. No test of means is then "
            "safe, so some hits may differ between the classes only in their spread. Transform "
            "the columns first: take logarithms, or M-values for methylation.",
            InvalidPValueWarning,
        )


def warn_of_shape(tests: ColumnTests, design: Design, level: float) -> None:
    """Warn of a shape that misleads the test of a mean."""
    residuals = np.nan_to_num(design.model.residuals(probe_columns(tests.matrix, tests.tested)))
    if shape := misleading_shape(residuals, level):
        what = "changes within subjects" if design.adjustment.of_changes else "values"
        warn(
            f"The {what} are {shape} in many columns, so with {len(residuals):,} of them the "
            "t-test's p-values may be too small. Transform skewed columns first, as by logarithms, "
            "and trust only hits well beyond the threshold.",
            InvalidPValueWarning,
        )


def warn_of_holes(tests: ColumnTests, design: Design, level: float) -> None:
    """In a mixed model a hole stands at its column's mean, which misleads if it follows the trait.

    Only the columns near the threshold matter. Their holes are tested against the trait, and so is
    the error that the mean makes in them, which is what the covariates would have predicted.
    """
    n_rows, model = tests.matrix.shape[0], design.model
    places = np.flatnonzero((tests.packed <= 10 * level) & (tests.moments.count < n_rows))
    if not places.size:
        return
    block = dense_columns(tests.matrix, evenly_spaced(places, _HOLED_COLUMNS))
    missing, basis = np.isnan(block), model.adjustment.basis
    predicted = basis @ (basis.T @ np.nan_to_num(block - np.nanmean(block, axis=0)))
    holes = model.adjustment.apply(np.hstack([missing - missing.mean(axis=0), missing * predicted]))
    scores = model.contrasts * holes
    # The scores' own squares allow for a few holes that fall in a rare class by chance.
    variances = np.maximum(np.square(scores).sum(axis=0), np.square(holes).mean(axis=0))
    follows = scores.sum(axis=0) ** 2 > _HOLES_FOLLOW**2 * variances + EXPLAINED
    if count := int(follows.reshape(2, -1).any(axis=0).sum()):
        warn(
            f"In {counted(count, 'column')} near or beyond the threshold, the missing values "
            "follow the trait. With a kinship they stand at the column's mean, which can make "
            "false hits. Drop or impute the columns with many missing values.",
            InvalidPValueWarning,
        )
