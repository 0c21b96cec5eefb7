"""The steps of `skmtest threshold`."""

from __future__ import annotations

from typing import Any

import pandas as pd

from skmtest import LocalCorrelationModel
from skmtest._cli.study import StudyFlags


def run_threshold(
    *,
    alpha: tuple[float, ...],
    kinship: str | None,
    heritability: float | None,
    region: str | None,
    csv: bool,
    **shared: Any,
) -> None:
    """Read, fit, and write a row for each alpha."""
    flags = StudyFlags(**shared)
    with flags.outputs().with_commas(csv) as outputs:
        study = flags.read(region=region)
        model = LocalCorrelationModel(kinship=kinship, heritability=heritability, n_jobs=flags.jobs)
        model.fit(study.genotypes, covariates=study.covariates)
        if not model.n_tests_:
            raise ValueError("No variant varies among these samples, so there is nothing to test.")
        table = pd.DataFrame(
            {
                "alpha": alpha,
                "n_tests": model.n_tests_,
                "effective_n_tests": [round(model.effective_n_tests(level)) for level in alpha],
                "threshold": [model.threshold(level) for level in alpha],
            }
        )
        notes = list(study.notes)
        if idle := study.genotypes.shape[1] - model.n_tests_:
            notes.append(f"Left out: {idle:,} variant{'s' * (idle > 1)} with no variation")
        notes += [
            f"Result: reject p <= {row.threshold:.3g} for alpha {row.alpha:g}, which is "
            f"{row.threshold * row.n_tests / row.alpha:.2f} times Bonferroni's threshold"
            for row in table.itertuples()
        ]
        flags.write(outputs, table, notes)
