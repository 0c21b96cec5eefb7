"""What a check finds, and what follows from it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Effect:
    """What a check does to the fit. The defaults change nothing."""

    text: str = "none"
    warning: type[Warning] | None = None  # set where the user should act on `text`
    no_gain: bool = False
    heavy_odds: float = 0.0  # added to the log odds of the heavy-tailed candidate
    more_clusters: float = 1.0  # factor on the expected number of clusters
    sizes_unknown: bool = False  # k-FWER and FDP exceedance must allow for any cluster size
    spread: float = 1.0  # as in `Law`


@dataclass(frozen=True)
class Check:
    """A statistic, the limit that it should keep to, and the effect where it does not."""

    name: str
    statistic: float
    limit: float
    effect: Effect

    @classmethod
    def at_most(cls, name: str, statistic: float, limit: float, effect: Effect) -> Check:
        """A check that takes `effect` where the statistic is above the limit."""
        return cls(name, float(statistic), float(limit), effect if statistic > limit else Effect())

    @classmethod
    def at_least(cls, name: str, statistic: float, limit: float, effect: Effect) -> Check:
        """A check that takes `effect` where the statistic is below the limit."""
        return cls(name, float(statistic), float(limit), effect if statistic < limit else Effect())

    @property
    def acts(self) -> bool:
        """Whether the check changes the fit."""
        return self.effect != Effect()


def joint_effect(checks: Iterable[Check]) -> Effect:
    """All that these checks do."""
    effects = [Effect(), *(check.effect for check in checks)]
    return Effect(
        no_gain=any(effect.no_gain for effect in effects),
        heavy_odds=sum(effect.heavy_odds for effect in effects),
        more_clusters=max(effect.more_clusters for effect in effects),
        sizes_unknown=any(effect.sizes_unknown for effect in effects),
        spread=max(effect.spread for effect in effects),
    )
