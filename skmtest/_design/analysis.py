"""The options of a scan that say how each column is tested."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmtest._core.matrix import Matrix, holds_calls
from skmtest._core.options import ALTERNATIVES, validate_choice, validate_flag
from skmtest._core.wording import option, y_name
from skmtest._design.traits import Trait, class_name

NULLS = ("auto", "normal", "permutation")


@dataclass(frozen=True)
class Analysis:
    """As in `scan`; `counts` implies `moderate`. The columns may be part of `n_tests` in all."""

    null: str = "normal"
    alpha: float = 0.05
    alternative: str = "two-sided"
    moderate: bool = False
    counts: bool = False
    contrast: tuple[str, str] | None = None
    n_tests: int = 0

    @classmethod
    def read(
        cls,
        null: Any,
        alpha: float,
        alternative: Any,
        moderate: Any,
        counts: Any,
        contrast: Any = None,
    ) -> Analysis:
        """Check the options."""
        validate_choice("null", null, NULLS)
        validate_choice("alternative", alternative, ALTERNATIVES)
        validate_flag("moderate", moderate)
        validate_flag("counts", counts)
        if contrast is not None:
            names = [*map(class_name, contrast)] if np.ndim(contrast) == 1 else []
            if len(names) != 2 or names[0] == names[1]:
                raise ValueError(
                    "contrast must name two different classes, such as ('treated', 'control') for "
                    f"treated minus control; got {contrast!r}."
                )
            contrast = (*names,)
        return cls(null, alpha, alternative, bool(moderate or counts), bool(counts), contrast)

    def level(self, n_tests: int) -> float:
        """Bonferroni's threshold for a two-sided p-value: how far out the tail must be right."""
        return min(self.largest_hit / max(n_tests, self.n_tests), 0.5)

    @property
    def largest_hit(self) -> float:
        """The largest two-sided p-value that any method could reject."""
        return min(self.alpha * (1 + (self.alternative != "two-sided")), 1.0)

    def check_suits(self, matrix: Matrix, trait: Trait | None, kinship: object) -> None:
        """Refuse moderation where there is no variance of a column to moderate."""
        asked = option("counts" if self.counts else "moderate", True)
        others = {
            "genotypes": holds_calls(matrix),
            "kinship": kinship is not None,
            option("null", "permutation"): self.null == "permutation",
        }
        for other, is_given in others.items():
            if self.moderate and is_given:
                raise ValueError(
                    f"{asked} cannot be used with {other}: it models the variance of each "
                    "measured column, while there the trait is the response. Leave one out."
                )
        if self.counts and trait is None:
            raise ValueError(
                f"{option('counts', True)} needs a trait: the mean of a gene's counts has no 0 to "
                f"be tested against. Pass {y_name()}, and for pairs their "
                f"{option('subjects', '')} too."
            )
