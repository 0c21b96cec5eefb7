"""Covariates as users hold them, turned into independent numeric columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmtest._core.runtime import warn
from skmtest._core.values import (
    as_numbers,
    category_codes,
    keep_types,
    warn_of_missing_number,
    warn_of_numbered_groups,
    warn_of_numbers_as_text,
    warn_of_slips,
)
from skmtest._core.wording import listing, option, y_name
from skmtest._types import Floats
from skmtest.exceptions import SkmtestWarning

# A covariate is dropped if the others leave less than this share of its length, which is about
# the rounding of float32 and of values written with six digits.
_COLLINEAR = 1e-5
# What keeps less than this share of its sum of squares is explained in full, but for rounding.
EXPLAINED = 1e-9
# A covariate takes part in explaining a trait if it has this share of the largest weight.
_CULPRIT = 1e-3
# A test needs this many degrees of freedom after the covariates: its own, and one for error.
LEAST_FREEDOM = 2
# This many categories with at most this many samples each are more likely subjects than batches.
_MANY_LEVELS, _SAMPLES_OF_SUBJECT = 5, 4


@dataclass(frozen=True, eq=False)
class Covariates:
    """Orthonormal columns that span the covariates and any constant, and the names left out.

    `kept` has the values of the others, centred if there is a constant.
    """

    basis: Floats
    dropped: tuple[str, ...] = ()
    has_constant: bool = True
    kept: tuple[tuple[str, Floats], ...] = ()

    @classmethod
    def read(cls, covariates: Any, n_samples: int, *, constant: bool = True) -> Covariates:
        """Check the covariates, and give each category but the first a column."""
        basis = np.full((n_samples, int(constant)), 1 / np.sqrt(n_samples))
        if covariates is None:
            return cls(basis, (), constant)
        dropped, kept = [], []
        for name, values in _numeric_columns(as_frame(covariates, n_samples)):
            centred = values - constant * values.mean()
            rest = centred - basis @ (basis.T @ centred)
            rest -= basis @ (basis.T @ rest)  # a second pass removes the rounding of the first
            length = np.linalg.norm(rest)
            if (np.ptp(values) > 0 or not constant) and length > _COLLINEAR * np.linalg.norm(
                centred
            ):
                basis = np.column_stack([basis, rest / length])
                kept.append((name, centred))
            else:
                dropped.append(name)
        if (count := basis.shape[1] - constant) and n_samples - basis.shape[1] < LEAST_FREEDOM:
            raise ValueError(
                f"The covariates take {count} degrees of freedom from {n_samples} independent "
                "samples, which leaves too few for a test. Use fewer covariates."
            )
        return cls(basis, tuple(dropped), constant, tuple(kept))

    def check_confounding(self, tested: Floats, nuisance: Floats | None = None) -> None:
        """Name the covariates that explain the `tested` columns, or a contrast of them, in full.

        `nuisance` has any further columns that the tested ones are adjusted for.
        """
        if not self.kept:
            return
        names, columns = zip(*self.kept, strict=True)
        parts = [self.basis[:, : self.has_constant], *([] if nuisance is None else [nuisance])]
        known = _orthonormal(np.column_stack(parts))
        own = np.column_stack(columns) / np.linalg.norm(columns, axis=1)
        own -= known @ (known.T @ own)
        contrasts = _orthonormal(tested - self.has_constant * tested.mean(axis=0))
        contrasts = _orthonormal(contrasts - known @ (known.T @ contrasts))
        slopes = np.linalg.lstsq(own, contrasts, rcond=_COLLINEAR**2)[0]
        _, left, turns = np.linalg.svd(contrasts - own @ slopes, full_matrices=False)
        if not (is_lost := left**2 <= EXPLAINED).any():
            return
        sizes = np.abs(slopes @ turns[is_lost].T).max(axis=1)
        culprits = [
            name for name, size in zip(names, sizes, strict=True) if size > _CULPRIT * sizes.max()
        ]
        found = f"the covariate{'s' * (len(culprits) > 1)} {listing(culprits)}"
        if is_lost.all():
            raise ValueError(
                f"The covariates explain {y_name()} in full: it is confounded with {found}, so no "
                f"test can tell their effects apart. Leave that out of the covariates, and mind "
                "that a hit may be due to either."
            )
        warn(
            f"{y_name(title=True)} is partly confounded with {found}: only "
            f"{np.count_nonzero(~is_lost)} of its {left.size} contrasts can be tested, and a "
            "difference in the others is never found.",
            SkmtestWarning,
        )

    def describe(self) -> list[str]:
        """Lines for a summary."""
        count = self.basis.shape[1] - self.has_constant
        lines = [f"Adjusted for {count} covariate{'s' * (count != 1)}"] if count else []
        if self.dropped:
            lines.append(
                f"Dropped as constant or collinear with other covariates: {', '.join(self.dropped)}"
            )
        return lines


def _orthonormal(columns: Floats) -> Floats:
    """Orthonormal columns that span these, but for rounding."""
    if not columns.size:
        return columns
    directions, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, lengths**2 > EXPLAINED * lengths[0] ** 2]


def as_frame(covariates: Any, n_samples: int) -> pd.DataFrame:
    """The covariates as a frame with a row for each sample."""
    if sparse.issparse(covariates):
        covariates = covariates.toarray()
    is_stacked = isinstance(covariates, np.ndarray) and covariates.dtype.kind in "UST"
    if np.ma.isMaskedArray(covariates) or is_stacked:
        covariates = keep_types(covariates)
    if hasattr(covariates, "to_pandas"):
        covariates = covariates.to_pandas()
    try:
        frame = pd.DataFrame(covariates).infer_objects()
    except (TypeError, ValueError):
        raise ValueError(
            "covariates must be an array or a data frame with a row for each sample; got "
            f"{type(covariates).__name__} of shape {np.shape(covariates)}."
        ) from None
    if len(frame) != n_samples:
        remedy = "Transpose them" if frame.shape[1] == n_samples else "Pass one row for each sample"
        raise ValueError(
            f"covariates has {len(frame)} rows, but X has {n_samples} samples. {remedy}, in the "
            "order of X."
        )
    return _unstacked(frame) if is_stacked else frame


def as_numeric(covariates: Any, n_samples: int) -> pd.DataFrame | None:
    """The covariates as floats, with a column for each category but the first."""
    if covariates is None:
        return None
    columns = list(_numeric_columns(as_frame(covariates, n_samples)))
    values = np.reshape([values for _, values in columns], (-1, n_samples)).T
    return pd.DataFrame(values, columns=[name for name, _ in columns])


def _unstacked(frame: pd.DataFrame) -> pd.DataFrame:
    """Give back the numbers that became text when NumPy stacked them with a column of text."""
    numbers = pd.DataFrame({label: as_numbers(column) for label, column in frame.items()})
    is_number = (numbers.notna() == frame.notna()).all()
    if is_number.all():  # no column forced text on the others, so it is meant
        return frame
    return pd.concat([(numbers if is_number[label] else frame)[label] for label in frame], axis=1)


def _numeric_columns(frame: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    for label, column in frame.items():
        name = label if isinstance(label, str) else f"column {label}"
        is_number = pd.api.types.is_numeric_dtype(column.dtype)
        values = column.to_numpy(dtype=float, na_value=np.nan) if is_number else None
        if values is None:
            codes, levels = category_codes(column, f"The covariate '{name}'")
        missing = codes < 0 if values is None else ~np.isfinite(values)
        if missing.any():
            raise ValueError(
                f"covariates: '{name}' is missing (NaN) or infinite in {missing.sum()} sample(s), "
                f"first in row {missing.argmax()}. Fill those values, or drop those samples."
            )
        if values is not None:
            warn_of_missing_number(values, f"The covariate '{name}'")
            if isinstance(label, str):
                warn_of_numbered_groups(values, label, f"The covariate '{name}'")
            yield name, values
            continue
        if 2 * len(levels) > len(column) + 2:
            raise ValueError(
                f"covariates: '{name}' is read as categories, and has {len(levels)} of them in "
                f"{len(column)} samples. Drop it if it names the samples, pass it as "
                f"{option('subjects', '')} if it names their subjects, or convert it to numbers "
                "with pandas.to_numeric."
            )
        if not isinstance(column.dtype, pd.CategoricalDtype):
            warn_of_numbers_as_text(levels, f"The covariate '{name}'")
        warn_of_slips(codes, levels, f"The covariate '{name}'")
        if len(levels) >= _MANY_LEVELS and len(column) <= _SAMPLES_OF_SUBJECT * len(levels):
            warn(
                f"The covariate '{name}' has {len(levels)} categories in {len(column)} samples. "
                "If it says whose samples they are, as in a paired study, pass it as "
                f"{option('subjects', '')} instead: as a covariate it can hide true effects, and "
                "show false ones.",
                SkmtestWarning,
            )
        for code in range(1, len(levels)):
            yield f"{name} = {levels[code]}", (codes == code).astype(float)
