"""A formula on a table of samples: its last term is the trait, and the others are covariates."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skmtest._core.values import (
    category_codes,
    warn_of_missing_number,
    warn_of_numbers_as_text,
    warn_of_slips,
)
from skmtest._core.wording import listing, option, x_name
from skmtest._design.traits import Trait, class_name
from skmtest._types import Floats

if TYPE_CHECKING:
    from formulaic import ModelMatrix
    from formulaic.parser.types import Factor, Term

_EXAMPLE = "such as '~ batch + dose'"
# In Python code: a name between backticks, text that is skipped, or a word that is no function or
# keyword of one. Of those words, some are formulaic's or Python's own.
_NAME = re.compile(r"""`([^`]*)`|'[^']*'|"[^"]*"|(?<![\w.])([^\W\d][\w.]*+)(?!\(|=[^=])""")
_NO_COLUMN = re.compile(r"(np|contr)\..*|True|False|None|and|or|not|in|is|if|else")


@dataclass(frozen=True, eq=False)
class Formula:
    """The `terms` as they are written, without the intercept, which every model has."""

    text: str
    terms: tuple[Term, ...]

    @classmethod
    def read(cls, text: object) -> Formula:
        """Parse a formula. Nothing is evaluated yet."""
        import formulaic  # slow to import

        if not isinstance(text, str):
            raise ValueError(f"formula must be text, {_EXAMPLE}; got {text!r}.")
        try:
            parsed = formulaic.Formula(text, _ordering="none")
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            reason = str(error).splitlines()[0]
            remedy = "Put a name with spaces or signs between backticks."
            if "|" in text:
                remedy = (
                    f"Name the subjects with {option('subjects', '')}, and not by a random effect."
                )
            raise ValueError(f"The formula {text!r} cannot be read: {reason} {remedy}") from None
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ValueError(
                f"The formula {text!r} must have one part and no left side, {_EXAMPLE}: the "
                f"columns of {x_name()} are the responses."
            )
        return cls(text, tuple(term for term in parsed if term.degree))

    @property
    def name(self) -> str:
        """The term that is tested."""
        return str(self.terms[-1]) if self.terms else "intercept"

    @property
    def names(self) -> list[str]:
        """The columns that it uses."""
        return self._names_in(self.terms)

    @property
    def tested_names(self) -> list[str]:
        """Those of the term that is tested."""
        return self._names_in(self.terms[-1:])

    @staticmethod
    def _names_in(terms: tuple[Term, ...]) -> list[str]:
        """formulaic's own list misses the columns inside some functions."""
        names = []
        for factor in (factor for term in terms for factor in term.factors):
            if factor.eval_method.value == "lookup":
                names.append(factor.expr)
            else:
                found = (quoted or plain for quoted, plain in _NAME.findall(factor.expr))
                names += [name for name in found if name and not _NO_COLUMN.fullmatch(name)]
        return list(dict.fromkeys(names))

    def columns_of(self, table: Any) -> pd.DataFrame:
        """The columns of a table of samples that the formula names."""
        table = table.to_pandas() if hasattr(table, "to_pandas") else table
        if isinstance(table, dict) or (isinstance(table, pd.Series) and table.name is not None):
            table = pd.DataFrame(table)
        if not isinstance(table, pd.DataFrame):
            raise ValueError(
                "With a formula, y must be the table of samples, a DataFrame with the columns that "
                f"the formula names; got {type(table).__name__}."
            )
        table = table.rename(columns=str)
        for name in self.names:
            if (count := [*table.columns].count(name)) > 1:
                raise ValueError(f"Several columns of samples are named {name!r}. Keep one.")
            if not count:
                raise ValueError(
                    f"The formula names {name!r}, which the table of samples lacks. Its columns "
                    f"are {listing([*table.columns])}."
                )
        return table[self.names]

    def evaluate(
        self, table: pd.DataFrame, covariates: pd.DataFrame | None, *, as_classes: bool
    ) -> tuple[Trait | None, pd.DataFrame | None]:
        """The trait, and the covariates with the other terms. `as_classes` is for a contrast."""
        if not self.terms:
            return None, covariates
        table = pd.DataFrame({name: _typed(column, name) for name, column in table.items()})
        whole, last = self._columns(["1", *self.terms], table), self.terms[-1]
        places = list(whole.model_spec.term_indices[last])
        others = pd.DataFrame(whole).drop(columns=whole.columns[[0, *places]])
        parts = {factor.expr: self._values(factor, table) for factor in last.factors}
        (name, first), *more = parts.items()
        if not more and first.ndim == 1:
            trait = Trait.read(first, len(table), "contrasted" if as_classes else "auto")
            if not isinstance(first, pd.Categorical) and not as_classes:
                # Of two numbers, a slope is still for one unit.
                unit = 1 / np.ptp(first) if trait.classes else 1.0
                meaning = f"the column's change for one unit of {name}"
                trait = replace(trait, meaning=meaning, unit=unit)
        else:
            trait = _interaction(str(last), parts, whole.to_numpy(float)[:, places])
        if covariates is not None:
            others = pd.concat([others, covariates.set_axis(others.index)], axis=1)
        return trait, others if others.shape[1] else None

    def describe(self) -> str:
        """A line for a summary."""
        return f"Formula: {self.text.strip()!r}, of which {self.name!r} is tested"

    def _columns(self, terms: list[str | Term], table: pd.DataFrame) -> ModelMatrix:
        import formulaic

        formula = formulaic.Formula(terms, _ordering="none")
        try:
            with np.errstate(all="ignore"):
                columns = formula.get_model_matrix(table, context={}, na_action="ignore")
        except formulaic.errors.FormulaicError as error:
            raise ValueError(
                f"The formula {self.text!r} cannot be evaluated. {error} It uses the columns "
                f"{listing([*table])}."
            ) from None
        if (wrong := ~np.isfinite(columns.to_numpy(float)).all(axis=0)).any():
            raise ValueError(
                f"In the formula, {columns.columns[wrong.argmax()]!r} is infinite or no number for "
                "some samples, as the logarithm of 0 is. Change the term, or drop those samples."
            )
        return columns

    def _values(self, factor: Factor, table: pd.DataFrame) -> pd.Categorical | Floats:
        """A factor's classes or its numbers, which may have several columns."""
        from formulaic.parser.types import Term

        columns = self._columns([Term([factor])], table)
        values, coded = columns.to_numpy(float), columns.model_spec.factor_contrasts
        if not coded:
            return values[:, 0] if values.shape[1] == 1 else values
        (levels,) = (contrasts.levels for contrasts in coded.values())
        if not values.any(axis=1).all():
            raise ValueError(f"The levels of {factor.expr} leave out a class. Name every class.")
        classes = pd.Categorical.from_codes(values.argmax(axis=1), [*map(class_name, levels)])
        return classes.remove_unused_categories()


def _typed(column: pd.Series, name: str) -> pd.Categorical | Floats:
    """Floats, or classes in the order that they would have as a trait."""
    what = f"The column '{name}'"
    if pd.api.types.is_numeric_dtype(column.dtype) and not pd.api.types.is_bool_dtype(column.dtype):
        values = column.to_numpy(float)
        warn_of_missing_number(values, what)
        return values
    codes, levels = category_codes(column, what)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        warn_of_numbers_as_text(levels, what)
    if len(levels) == len(column):
        raise ValueError(
            f"{what} is read as classes, and has another for each sample. Leave it out of the "
            "formula, or convert it to numbers with pandas.to_numeric."
        )
    warn_of_slips(codes, levels, what)
    trait = Trait.of_classes(codes, levels, column.dtype)
    return pd.Categorical.from_codes(trait.codes, trait.classes)


def _interaction(name: str, parts: dict[str, pd.Categorical | Floats], tested: Floats) -> Trait:
    """A term of several factors or columns. Where all are classes, so are their combinations."""
    if not tested.shape[1]:
        raise ValueError(
            f"The formula's last term, {name}, adds nothing to those before it. Put the term to "
            "test last, and give each of its factors two values or more."
        )
    numbers = [part.codes if isinstance(part, pd.Categorical) else part for part in parts.values()]
    _, firsts, codes = np.unique(
        np.column_stack(numbers), axis=0, return_index=True, return_inverse=True
    )
    classes: tuple[str, ...] = ()
    if all(isinstance(one, pd.Categorical) or np.unique(one).size == 2 for one in parts.values()):
        cells = zip(*(part[firsts] for part in parts.values()), strict=True)
        classes = tuple(":".join(map(class_name, cell)) for cell in cells)
    meaning = f"the share of the column's variance that {name} explains"
    if tested.shape[1] == 1:
        # Whatever coding the formula asked for, the effect is then a difference of differences.
        tested = reduce(np.multiply, numbers, np.ones(len(tested)))[:, None]
        steps = (
            f"{factor} ({' minus '.join(part.categories[::-1])})"
            if isinstance(part, pd.Categorical)
            else f"{factor} (for one unit)"
            for factor, part in parts.items()
        )
        meaning = f"the interaction of {' and '.join(steps)}"
    return Trait(codes.ravel().astype(float), classes, tested[firsts], meaning=meaning)
