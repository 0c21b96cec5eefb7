"""SciPy's newer distributions, such as ``stats.Normal()``, under the classic method names."""

from __future__ import annotations

from typing import Any

from scipy import stats

_NEW_NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}
_NEW_NAMES |= {name: name for name in ("cdf", "logcdf", "support", "mean")}


def as_classic(distribution: Any) -> Any:
    """Wrap a distribution that has `ccdf` in place of `sf`; return anything else as it is."""
    if not hasattr(distribution, "ccdf") or isinstance(distribution, type):
        return distribution
    # In SciPy 1.17, a copy of Normal(mu=..., sigma=...) is standard normal. Only its repr tells.
    if "StandardNormal(mu=" in repr(distribution):
        raise ValueError(
            "A scipy.stats.Normal lost its mu and sigma when it was copied, as by clone or pickle. "
            "Pass scipy.stats.norm(mu, sigma) instead, which can be copied."
        )
    if isinstance(distribution, stats.Normal):
        return stats.norm(distribution.mean(), distribution.standard_deviation())
    return ClassicView(distribution)


class ClassicView:
    """The methods of a frozen SciPy distribution, for one of the newer kind."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        for classic, new in _NEW_NAMES.items():
            setattr(self, classic, getattr(distribution, new))
        # The newer kind has both `pdf` and `pmf`, but the classic kind only the one that applies.
        discrete = hasattr(distribution, "pmf") and distribution.pmf(distribution.median()) > 0
        density = "pmf" if discrete else "pdf"
        setattr(self, density, getattr(distribution, density))

    def rvs(self, size: Any, random_state: Any = None) -> Any:
        """Draw values."""
        return self.distribution.sample(size, rng=random_state)

    def __reduce__(self) -> tuple[Any, ...]:
        return as_classic, (self.distribution,)

    def __repr__(self) -> str:
        return repr(self.distribution)
