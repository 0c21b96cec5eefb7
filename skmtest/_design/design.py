"""The design of a study: its trait, and what is taken out of the trait and of every column."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skmtest._core.matrix import Matrix
from skmtest._core.runtime import warn
from skmtest._design.adjustment import Adjustment, fit_adjustment
from skmtest._design.traits import Trait
from skmtest.exceptions import InvalidPValueWarning

NULLS = ("auto", "normal", "permutation")

# The least share of cases for a linear mixed model. Among siblings with rare alleles and a
# heritable class, the error rate was near alpha at this share, and twice alpha at 27%.
_LEAST_CASE_SHARE = 0.4
# There, log-normal traits gave 1.5 times alpha at a skew just above this, and 5 times at the most
# skewed, since whole families were outliers. Below this heritability, families hardly matter.
_MOST_INHERITED_SKEW = 2.0
_LEAST_HERITABILITY = 0.1
# Fewer cases than this for each covariate leave the risks of a logistic model too uncertain.
_CASES_PER_COVARIATE = 5


@dataclass(frozen=True, eq=False)
class Design:
    """The null model of one trait. `association.associate` sets a matrix against it.

    Attributes
    ----------
    null
        One of `NULLS`: where the tails of the tests come from.
    alpha
        The error rate in view, which says how far into the tail p-values must be right.
    """

    trait: Trait
    adjustment: Adjustment
    null: str
    alpha: float

    @classmethod
    def fit(
        cls,
        matrix: Matrix,
        trait: Trait,
        *,
        covariates: Any = None,
        kinship: Any = None,
        names: pd.Index | None = None,
        null: str = "normal",
        alpha: float = 0.05,
    ) -> Design:
        """Fit the null model, and say where it cannot be trusted. `names` are the samples'."""
        n_classes = len(trait.classes)
        asked = {"kinship": kinship is not None, "null='permutation'": null == "permutation"}
        for option, is_asked in asked.items():
            if is_asked and n_classes > 2:
                raise ValueError(
                    f"{option} needs a measurement or two classes, but y has {n_classes} classes. "
                    "Test one class against the rest or, if they are ordered, test their numbers "
                    "(f_regression)."
                )
        adjustment = fit_adjustment(
            matrix,
            trait.values if n_classes <= 2 else None,
            covariates=covariates,
            kinship=kinship,
            logistic=null != "normal",
            names=names,
        )
        if adjustment.heritability is not None:
            _warn_of_mixed_model(trait, adjustment.heritability)
        if adjustment.risks is not None:
            _warn_of_few_cases(trait, adjustment.basis.shape[1] - 1)
        return cls(trait, adjustment, null, alpha)


def _warn_of_few_cases(trait: Trait, n_covariates: int) -> None:
    rarer = np.bincount(trait.codes).min()
    if rarer < _CASES_PER_COVARIATE * n_covariates:
        warn(
            f"The smaller class has {rarer} samples for {n_covariates} covariates, too few to "
            "estimate the risks well, so p-values may be too small. Use at most one covariate "
            f"for {_CASES_PER_COVARIATE} such samples.",
            InvalidPValueWarning,
        )


def _warn_of_mixed_model(trait: Trait, heritability: float) -> None:
    if (
        trait.classes
        and (share := np.bincount(trait.codes).min() / trait.values.size) < _LEAST_CASE_SHARE
    ):
        warn(
            f"y has two classes, one with {share:.0%} of the samples, and "
            "kinship treats them as a measurement. With unbalanced classes, p-values may then be "
            "too small. Pass principal components as covariates instead of kinship, or test with "
            "a logistic mixed model (SAIGE, GMMAT) and use a LocalCorrelationModel.",
            InvalidPValueWarning,
        )
    elif (
        heritability > _LEAST_HERITABILITY
        and abs(skew := stats.skew(trait.values)) > _MOST_INHERITED_SKEW
    ):
        warn(
            f"y is very skewed (skewness {skew:.1f}) and heritable. Where whole families have "
            "extreme values, kinship cannot allow for that in full, and p-values of rare alleles "
            "may be too small. Take the logarithm of y, or its normal scores.",
            InvalidPValueWarning,
        )
