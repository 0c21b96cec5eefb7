"""The choice of the column that gives the p-values, by the layout, the names and the values."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skmtest._core.wording import listing, option
from skmtest._types import Floats
from skmtest.io._results.header import named_place, only_place
from skmtest.io._results.names import (
    EFFECT,
    ERROR,
    ToolLayout,
    Z,
    find,
    is_adjusted,
    is_among,
    key,
    pvalue_name,
    scale_of,
    statistic_places,
    study_places,
)
from skmtest.io._table.rows import Header

# A gene's p-value from permutations, which stands beside that of its best variant.
_PERMUTATION_P = re.compile(
    r"p(val|value)?(beta|perm|emp).*|(adj)?(beta|perm|emp)p(val|value)?|[bp]pval"
)
_BEST_VARIANT = re.compile("(lead|top|best|index|peak)(snp|variant|var)(id)?")
# With this many rows, unrelated columns reach a rank correlation of 0.9 less than once in 10^6.
_FEWEST_TO_COMPARE = 20
_FOLLOWS, _UNRELATED = 0.9, 0.7
# With fewer samples, the normal tail at Z = 5 is under a quarter of Student's.
_FEWEST_SAMPLES = 100


@dataclass(frozen=True)
class PvalueSource:
    """A column on a scale of `PvalueColumn`.

    Effects have their standard errors at `errors`. A VCF names its fields at `fields`.
    """

    place: int
    scale: str
    errors: int | None = None
    fields: int | None = None


def choose_sources(
    header: Header, layout: ToolLayout, p_column: str | None, p_scale: str | None, doubts: list[str]
) -> tuple[PvalueSource, ...]:
    """Return the column of p-values, or it and its logarithm; add any guess to `doubts`."""
    names = header.names
    named = None if p_column is None else named_place(header, p_column, option("p_column"))
    if (studies := study_places(names)) and named in (None, *studies):
        return (_study(header, studies if named is None else [named]),)
    if named is not None:
        if p_scale is None and is_among(names[named], Z) and not _fits(header, named):
            p_scale = "z"
            doubts.append(_computed_from(repr(names[named])))
        doubts += _doubts_on_named(names[named], layout)
        return (_source(header, layout, named, p_scale, doubts),)

    places = [] if p_scale == "z" else _candidates(header, layout)
    if not places:
        return (_statistic(header, is_asked=p_scale == "z", doubts=doubts),)
    plain = [place for place in places if scale_of(names[place]) == "p"]
    if p_scale or len(plain) != 1 or len(places) != 2:
        only_place(header, places, "p-values", option("p_column"))
    place = (plain or places)[0]
    if not layout.best:
        doubts += _doubts_on_best(names, place, layout)
    if not layout.tool:
        doubts += _doubts_on_found(header, place)
    first = _source(header, layout, place, p_scale, doubts)
    return (first,) if p_scale else _with_twin(header, first, places)


def _candidates(header: Header, layout: ToolLayout) -> list[int]:
    """The columns that are most plausible, and equally so."""
    names = header.names
    read = {place: found for place, name in enumerate(names) if (found := pvalue_name(name))}
    common = [place for place, found in read.items() if not found.detail]
    if not layout.tool:
        places = common or list(read)
    elif places := find(names, layout.p):
        known = set(map(key, f"{layout.p} {layout.best}".split()))
        places += [place for place in common if key(names[place]) not in known]
    else:
        raise ValueError(
            f"{_best_of_many(names[find(names, layout.best)[0]], layout)} If it is a valid "
            f"p-value here, name it with {option('p_column')}."
        )
    places = [place for place in places if _fits(header, place)] or places
    if len({read[place].detail for place in places if place in read}) > 1:
        only_place(header, places, "p-values", option("p_column"))
    return places


def _fits(header: Header, place: int) -> bool:
    """Whether most of a column's first values could be what its name says."""
    values = header.numbers(place)[header.filled(place)]
    is_plain = scale_of(header.names[place]) == "p"
    fitting = (values >= 0) & (values <= 1) if is_plain else ~np.isnan(values)
    return bool(2 * np.count_nonzero(fitting) >= values.size)


def _source(
    header: Header, layout: ToolLayout, place: int, p_scale: str | None, doubts: list[str]
) -> PvalueSource:
    name = header.names[place]
    scale = p_scale or scale_of(name)
    if scale in ("log", "neglog") and layout.scale:
        scale = layout.scale
    elif scale == "log":
        raise ValueError(
            f"the column {name!r} holds logarithms, but does not say to which base. Pass "
            f"{option('p_scale', 'neglog10')}, log10, ln or negln; convert any other scale to p "
            "first."
        )
    elif scale == "neglog":
        scale = "neglog10"
        doubts.append(
            f"The column {name!r} was read as -log10 p. Confirm that with "
            f"{option('p_scale', 'neglog10')}, or pass {option('p_scale', 'negln')} if its "
            "logarithms are natural."
        )
    if scale == "z" and is_among(name, EFFECT):
        errors = only_place(
            header, find(header.names, ERROR), "standard errors", option("p_column")
        )
        if errors is None:
            raise ValueError(
                f"{name!r} holds effects, and no column such as 'SE' has their standard errors. "
                f"Name the Z-scores or the p-values with {option('p_column')}."
            )
        return PvalueSource(place, scale, errors)
    return PvalueSource(place, scale)


def _with_twin(header: Header, first: PvalueSource, places: list[int]) -> tuple[PvalueSource, ...]:
    """Add the logarithm of the p column, to the base that its name or its values show."""
    for place in set(places) - {first.place}:
        scale = scale_of(header.names[place])
        if scale in ("log", "neglog"):
            p, logs = header.numbers(first.place), header.numbers(place)
            known = (p > 0) & (p < 1) & np.isfinite(logs)
            ratio = np.median(logs[known] / np.log10(p[known])) if known.any() else 1
            # Natural logarithms are 2.3 times the common ones.
            scale = "either10" if abs(ratio) < 2 else "ln" if ratio > 0 else "negln"
        return first, PvalueSource(place, scale)
    return (first,)


def _study(header: Header, places: list[int]) -> PvalueSource:
    fields = find(header.names, "format")[0]
    if header.sample and not any("LP" in row[fields].split(":") for row in header.sample):
        raise ValueError(
            "this VCF has no LP field, in which GWAS-VCF keeps -log10 p, so it may hold genotypes. "
            "Pass the results of the association tests."
        )
    places = [place for place in places if header.filled(place).any()] or places
    only_place(header, places, "the study to adjust", option("p_column"))
    return PvalueSource(places[0], "neglog10", fields=fields)


def _statistic(header: Header, *, is_asked: bool, doubts: list[str]) -> PvalueSource:
    """Z-scores, or effects over their standard errors, for a table without p-values."""
    names = header.names
    places = statistic_places(names)
    if not places:
        raise ValueError(
            f"there is no column of {'Z-scores' if is_asked else 'raw p-values'} among "
            f"{listing(names)}. Name one of them with {option('p_column')}."
        )
    source = PvalueSource(places[0], "z", *places[1:])
    if is_asked:
        return source
    statistic = " over ".join(repr(names[place]) for place in places)
    sizes = [header.numbers(place) for place in find(names, "n nmiss obsct")]
    is_small = any(np.mean(size < _FEWEST_SAMPLES) > 0.5 for size in sizes if size.size)
    obstacle = ""
    if adjusted := list(filter(is_adjusted, names)):
        obstacle = f"only adjusted ones in {listing(adjusted)}"
    elif source.errors is not None and (is_small or find(names, "df dof")):
        obstacle = "and in a small study the normal distribution would make them too small"
    if obstacle:
        raise ValueError(
            f"there is no column of raw p-values, {obstacle}. Add one or, for a large study, pass "
            f"{option('p_scale', 'z')} to compute them from {statistic}."
        )
    doubts.append(_computed_from(statistic))
    return source


def _computed_from(statistic: str) -> str:
    return (
        f"Two-sided p-values were computed from {statistic} with the normal distribution. They "
        "are right for a large study and too small for a small one. Confirm this with "
        f"{option('p_scale', 'z')}, or name a column of p-values with {option('p_column')}."
    )


def _doubts_on_named(name: str, layout: ToolLayout) -> list[str]:
    if find([name], layout.best):
        return [f"The column {_best_of_many(name, layout)} Far too many genes will be rejected."]
    if is_adjusted(name) and not find([name], layout.p.replace(">", "")):
        return [
            f"The column {name!r} seems to be adjusted for multiple testing already, and a second "
            "adjustment loses discoveries. If so, name the raw p-values with "
            f"{option('p_column')}."
        ]
    return []


def _doubts_on_best(names: list[str], place: int, layout: ToolLayout) -> list[str]:
    """Signs that each row is a gene or region, and the column only that of its best variant."""
    others = [name for other, name in enumerate(names) if other != place]
    signs = [name for name in others if _PERMUTATION_P.fullmatch(key(name))]
    is_nominal = bool(signs and re.search("nom|npval", key(names[place])))
    # Where the best variant has a p-value of its own, this one is the gene's.
    if not any(re.search("(snp|variant).*p(val|value)?$", key(name)) for name in others):
        signs += [name for name in others if _BEST_VARIANT.fullmatch(key(name))]
    text = (
        f"column {names[place]!r} stands beside {listing(signs)}, so it may be the best of each "
        f"gene's many variants, which is no test of the gene. Choose with {option('p_column')}."
    )
    if is_nominal:
        raise ValueError(f"the {text}")
    return [f"The {text}"] if signs and not layout.tool else []


def _doubts_on_found(header: Header, place: int) -> list[str]:
    """Set the column against the others of a table in no known layout."""
    names, name = header.names, header.names[place]
    others = [other for other in range(len(names)) if other != place]
    doubts = []
    if (strength := _strength(header)) is not None and _trend(header, place, strength) < _UNRELATED:
        for other in others:
            if pvalue_name(names[other]) and _trend(header, other, strength) > _FOLLOWS:
                raise ValueError(
                    f"{name!r} is named like the p-values, but it is {names[other]!r} that "
                    f"follows the table's test statistics. Choose one with {option('p_column')}."
                )
    if (found := pvalue_name(name)) and found.detail:
        doubts.append(
            f"The column {name!r} was taken for the p-values, as the only one named like them. "
            f"Confirm it with {option('p_column')}."
        )
    return doubts


def _strength(header: Header) -> Floats | None:
    """The absolute test statistic of the first rows, if the table has one."""
    parts = [header.numbers(place) for place in statistic_places(header.names)]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(np.divide.reduce(parts)) if parts else None


def _trend(header: Header, place: int, strength: Floats) -> float:
    """The absolute rank correlation of a column with `strength`; NaN if it cannot be told."""
    pair = pd.DataFrame({"values": header.numbers(place), "strength": strength})
    return float(abs(pair.corr("spearman", min_periods=_FEWEST_TO_COMPARE).iloc[0, 1]))


def _best_of_many(name: str, layout: ToolLayout) -> str:
    return (
        f"{name!r} belongs to the best of each gene's many variants, so it is small even where "
        f"nothing is true. The gene's own p-value is {layout.p.split()[0]!r}."
    )
