"""What the estimators need from a model of the dependence."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from skmtest._laws.table import Dependence
from skmtest._types import Flags, Places


@runtime_checkable
class ClusterModel(Protocol):
    """A fitted model that yields cluster laws."""

    def _dependence(self, present: Flags, starts: Places) -> Dependence:
        """The laws per test present, for a family whose groups begin at `starts`.

        `present` is False where the family has NaN. Raises where the model cannot describe a
        family of that length.
        """

    def _describe(self) -> list[str]:
        """Lines for `summary()`: what was fitted, and any fallback with its cause."""

    def _explain(self) -> str:
        """One plain sentence on where the gain comes from, and how to get more."""


def dependence_of(model: ClusterModel, present: Flags, starts: Places) -> Dependence:
    """The model's laws for the tests present."""
    return model._dependence(present, starts)


def details_of(model: ClusterModel) -> list[str]:
    """The model's technical lines, for a verbose summary."""
    return model._describe()


def explanation_of(model: ClusterModel) -> str:
    """The model's sentence for a reader who wants no details."""
    return model._explain()
