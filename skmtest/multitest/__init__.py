"""A replacement for ``statsmodels.stats.multitest``, with cluster-aware methods added.

``local_fdr``, ``NullDistribution``, ``RegressionFDR`` and ``LocalFDRCorrectionResult`` are
statsmodels' own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skmtest._procedures.methods import multitest_alias, multitest_methods_names
from skmtest.multitest._fdr import fdrcorrection, fdrcorrection_twostage, local_fdr_correction
from skmtest.multitest._multipletests import multipletests

if TYPE_CHECKING:
    from statsmodels.stats.multitest import (
        LocalFDRCorrectionResult,
        NullDistribution,
        RegressionFDR,
        local_fdr,
    )

__all__ = [
    "LocalFDRCorrectionResult",
    "NullDistribution",
    "RegressionFDR",
    "fdrcorrection",
    "fdrcorrection_twostage",
    "local_fdr",
    "local_fdr_correction",
    "multipletests",
    "multitest_alias",
    "multitest_methods_names",
]


def __getattr__(name: str) -> Any:
    # The public names not defined above load on first use, because statsmodels is slow to import.
    if name in __all__:
        return getattr(import_module("statsmodels.stats.multitest"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
