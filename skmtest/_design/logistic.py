"""The null model of two classes: logit P(case) = C g + u, for the covariates C.

Among relatives u is normal with the covariance t K, for the kinship K, and otherwise it is 0. Near
the fit, the working trait logit(risk) + (case - risk) / w, with w = risk (1 - risk), is linear in
the covariates with the covariance V = diag(1 / w) + t K. Least squares on it gives the score test.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # its slow parts load on first use
from scipy import special

from skmtest._core.wording import y_name
from skmtest._design.kinship import Kinship, decompose, inverse_root
from skmtest._types import Flags, Floats, Singles

# The prior variance of a standardised covariate's log odds ratio. It is too wide to matter, but
# keeps the fit finite where a category has no cases.
_PRIOR_VARIANCE = 1e4
# Newton's method takes about 6 steps, none longer than the last number, to reach this precision.
_MOST_STEPS, _PRECISION, _LONGEST_STEP = 100, 1e-9, 2.0
# Risks stay this far from 0 and 1, so that their variances can be divided by.
_LEAST_RISK = 1e-8
# Where fewer cases or controls than this are left in doubt, the covariates decide the class.
_LEAST_VARIANCE = 0.05

# The variance of the logistic law, beside which t is a heritability: h = t / (t + this).
_OWN_VARIANCE = np.pi**2 / 3
# Classes that run wholly in families of 50 give less than this heritability.
_MOST_HERITABILITY = 0.9
# The heritability is found to within this, which is far below its standard error.
_HERITABILITY_PRECISION = 0.01
# Newton's method squares the error, so a step that moves no risk by this much is the last.
_LAST_STEP = 1e-3


def fit_risks(cases: Flags, basis: Floats) -> Floats:
    """Each sample's risk, by Newton's method. scikit-learn's would take longer to import."""
    design, precision = _design(basis)
    weights = np.zeros(design.shape[1])
    for _ in range(_MOST_STEPS):
        risks = special.expit(design @ weights)
        hessian = (design.T * (risks * (1 - risks))) @ design + np.diag(precision)
        step = np.linalg.solve(hessian, (cases - risks) @ design - precision * weights)
        if np.abs(step).max() < _PRECISION:
            break
        weights += step / max(np.abs(step).max() / _LONGEST_STEP, 1)
    if risks @ (1 - risks) < _LEAST_VARIANCE:
        raise ValueError(
            f"The covariates separate the two classes of {y_name()} in full, so nothing is left "
            "to test. Use fewer covariates, and leave out any that follows from the class."
        )
    return risks.clip(_LEAST_RISK, 1 - _LEAST_RISK)


def working_trait(cases: Floats | Flags, risks: Floats) -> Floats:
    """logit(risk) + (case - risk) / w."""
    return special.logit(risks) + (cases - risks) / (risks * (1 - risks))


@dataclass(frozen=True, eq=False)
class MixedFit:
    """The logistic mixed model at its mode. `whitener` is the symmetric root of V^-1."""

    risks: Floats
    heritability: float
    whitener: Singles

    @classmethod
    def of(cls, cases: Flags, basis: Floats, kinship: Kinship) -> MixedFit:
        """Choose t by penalised quasi-likelihood (Breslow and Clayton 1993), as GMMAT does.

        That gives the markers behind K a mean squared score of 1. The likelihood itself, by
        Laplace's method, gives a larger t, and scores that are too small by up to a quarter.
        """
        pairs, unrelated = kinship.pairs(), fit_risks(cases, basis)
        risks = unrelated

        @cache
        def fit(heritability: float) -> tuple[Floats, float]:
            nonlocal risks  # each fit starts from the last
            risks, excess = _mode(cases, basis, _variance(heritability) * pairs, risks)
            return risks, excess

        least, most = _HERITABILITY_PRECISION, _MOST_HERITABILITY
        if fit(least)[1] <= 0:
            best, risks = 0.0, unrelated
        else:
            best = most
            if fit(most)[1] < 0:
                best = scipy.optimize.brentq(lambda share: fit(share)[1], least, most, xtol=least)
            risks = fit(best)[0]
        pairs *= _variance(best)
        pairs[np.diag_indices_from(pairs)] += 1 / (risks * (1 - risks))
        return cls(risks, float(best), inverse_root(*decompose(pairs)))


def _variance(heritability: float) -> float:
    return _OWN_VARIANCE * heritability / (1 - heritability)


def _design(basis: Floats) -> tuple[Floats, Floats]:
    """C, standardised, and the prior precision of its coefficients. The constant's is 0."""
    precision = np.r_[0, np.full(basis.shape[1] - 1, 1 / _PRIOR_VARIANCE)]
    return basis * np.sqrt(len(basis)), precision


def _mode(cases: Flags, basis: Floats, shared: Floats, risks: Floats) -> tuple[Floats, float]:
    """The likeliest risks where u has the covariance `shared`, from a start.

    Also log(r' K r / tr(P K)), for the residuals r and the precision P of the working trait once
    the covariates are taken out. It is 0 at the right t, and above that where t is too small.
    """
    design, precision = _design(basis)
    for _ in range(_MOST_STEPS):
        variances, working = risks * (1 - risks), working_trait(cases, risks)
        covariance = shared.copy()
        covariance[np.diag_indices_from(shared)] += 1 / variances
        factor = scipy.linalg.cho_factor(covariance.T, overwrite_a=True, check_finite=False)
        solved = scipy.linalg.cho_solve(factor, np.column_stack([design, working]))
        information = design.T @ solved[:, :-1] + np.diag(precision)
        weights = np.linalg.solve(information, design.T @ solved[:, -1])
        along, residuals = solved[:, :-1], solved[:, -1] - solved[:, :-1] @ weights
        inherited, odds = shared @ residuals, special.logit(risks)
        step = (design @ weights + inherited - odds).clip(-_LONGEST_STEP, _LONGEST_STEP)
        before, risks = risks, special.expit(odds + step).clip(_LEAST_RISK, 1 - _LEAST_RISK)
        if np.abs(risks - before).max() < _LAST_STEP:
            break
    # t tr(P K) = tr(P V) - tr(P / w), which needs only the diagonal of P.
    root = np.triu(scipy.linalg.lapack.dtrtri(factor[0], overwrite_c=True)[0])
    fitted = np.linalg.solve(information, along.T).T
    diagonal = np.einsum("ij,ij->i", root, root) - np.einsum("ij,ij->i", along, fitted)
    expected = cases.size - np.sum(design * fitted) - diagonal @ (1 / variances)
    return risks, float(np.log(residuals @ inherited / expected))
