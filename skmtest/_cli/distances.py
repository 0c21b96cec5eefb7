"""Distances along a chromosome, as people type them."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import Any

import click

_BASE_PAIRS = {"": 1, "b": 1, "bp": 1, "k": 10**3, "kb": 10**3, "kbp": 10**3}
_BASE_PAIRS |= {"m": 10**6, "mb": 10**6, "mbp": 10**6, "g": 10**9, "gb": 10**9, "gbp": 10**9}
# A comma only separates thousands, and only without a unit: 1,500kb is 1.5 kb in much of Europe.
_WITH_COMMAS = re.compile(r"([1-9][0-9]{0,2}(?:,[0-9]{3})+)\s*(bp?|)")
_PLAIN = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,2})?)\s*([a-z]*)")


class Distance(click.ParamType):
    """A flag's value such as 500kb, 1.5Mb or 500000, as a float in base pairs."""

    name = "distance"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        """Read the number and its unit, or end with a usage error."""
        text = str(value).strip().lower()
        found = _WITH_COMMAS.fullmatch(text) or _PLAIN.fullmatch(text)
        if found is None or found[2] not in _BASE_PAIRS:
            self.fail(f"{value!r} is no distance. Write it as 500kb, 1.5Mb or 500000.", param, ctx)
        return float(Decimal(found[1].replace(",", "")) * _BASE_PAIRS[found[2]])
