"""Multiple testing when neighbouring tests are dependent."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skmtest._adjust import adjust
    from skmtest._dependence.correlation.model import LocalCorrelationModel
    from skmtest._dependence.moving_average.model import MATailModel
    from skmtest._estimators.corrections import ClusterAwareBH, ClusterAwareFWER, find_clusters
    from skmtest._estimators.selectors import SelectClusterFdr, SelectClusterFwe
    from skmtest._laws.table import ClusterSizeLaw
    from skmtest._result import Result
    from skmtest._scan import scan, scan_traits
    from skmtest.multitest import multipletests

__version__ = "0.1.0"

__all__ = [
    "ClusterAwareBH",
    "ClusterAwareFWER",
    "ClusterSizeLaw",
    "LocalCorrelationModel",
    "MATailModel",
    "Result",
    "SelectClusterFdr",
    "SelectClusterFwe",
    "adjust",
    "find_clusters",
    "multipletests",
    "scan",
    "scan_traits",
]

# Names load on first use, so that `skmtest --help` does not wait for SciPy and scikit-learn.
_HOMES = {
    "ClusterAwareBH": "_estimators.corrections",
    "ClusterAwareFWER": "_estimators.corrections",
    "ClusterSizeLaw": "_laws.table",
    "LocalCorrelationModel": "_dependence.correlation.model",
    "MATailModel": "_dependence.moving_average.model",
    "Result": "_result",
    "SelectClusterFdr": "_estimators.selectors",
    "SelectClusterFwe": "_estimators.selectors",
    "adjust": "_adjust",
    "find_clusters": "_estimators.corrections",
    "multipletests": "multitest",
    "scan": "_scan",
    "scan_traits": "_scan",
}
_SUBMODULES = (
    "datasets",
    "exceptions",
    "io",
    "model_selection",
    "multitest",
    "plot",
    "qtl",
    "theory",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
