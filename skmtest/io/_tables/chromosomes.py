"""The names of chromosomes: their spellings, their order, and which are the same in two files.

PLINK numbers the human X, Y, pseudo-autosomal regions and MT from 23 to 26. In zebrafish, sheep
or cattle those numbers are autosomes, so they stand for letters only where no file contradicts it.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skmtest._types import Floats, Integers
from skmtest.io._tables.numbers import MISSING

# PLINK and most assemblies put what they cannot place on chromosome 0.
_UNKNOWN = MISSING | {"0", "-9", "-1", "un", "unk", "unknown", "unplaced", "?"}
# In the order of PLINK's codes, so that a study sorts alike in either spelling.
_LETTERED = ("X", "Y", "MT")
PAR_CODE = "25"
_HUMAN_CODES = {"23": "X", "24": "Y", PAR_CODE: "X", "26": "MT"}
_LAST_AUTOSOME, _LAST_CODE = 22, 26
# XY, PAR, PAR1, X_PAR2, PAR1_X and the like; and X_nonPAR for the rest of X.
_PART_OF_X = re.compile(r"X[-_./]?Y|(X[-_. ]?)?(?P<part>(NON[-_ ]?)?PAR[-_ ]?[12]?)([-_. ]?X)?")
# The widest bounds, from NCBI36 to T2T-CHM13, of what is coded 25 on the human X: the first
# pseudo-autosomal region, the transposed region that some arrays add, and the second.
_HUMAN_PARS = ((0, 2_800_000), (86_000_000, 93_500_000), (153_900_000, 156_100_000))
# Arrays misplace a few variants. Of an autosome of 30 Mb, under a tenth is within those bounds.
_SHARE_IN_PARS = 0.9
# Yeast, worms and sticklebacks number their chromosomes so; none has forty.
_ROMAN = re.compile(r"(?:group|lg)?[ _]?(?=.)(X{0,3})(IX|IV|V?I{0,3})", re.IGNORECASE)
_ROMAN_UNITS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")


def plain_name(label: str) -> str | None:
    """One spelling for chr1, Chr01, 1 and 1.0, one for M and MT, and one for each part of X."""
    name = re.sub(r"^(chromosome|chrom|chr)[ _]?(?=.)", "", label, flags=re.IGNORECASE)
    if number := re.fullmatch(r"(-?)0*([0-9]+)([.,]0*)?", name):
        name = number[1] + number[2]
    if name.lower() in _UNKNOWN:
        return None
    if found := _PART_OF_X.fullmatch(name.upper()):
        part = re.sub("[-_ ]", "", found["part"] or "XY")
        return "X" if part.startswith("NON") else part
    if name.upper() in ("M", "0M"):  # PLINK pads its letters too, under --output-chr 0M
        return "MT"
    if re.fullmatch("0?[XY]|MT|[WZ]", name.upper()):
        return name.upper().lstrip("0")
    return name


def is_par(name: str | None) -> bool:
    """Whether a plain name spells out a pseudo-autosomal part of X."""
    return name in ("XY", "PAR", "PAR1", "PAR2")


def as_letters(name: str | None) -> str | None:
    """What a plain name stands for if the genome is human."""
    return "X" if is_par(name) else _HUMAN_CODES.get(name or "", name)


def is_past_autosomes(name: str | None) -> bool:
    """Whether a plain name is X, Y or MT in any spelling, or a number above 22."""
    return as_letters(name) in _LETTERED or _number(name) > _LAST_AUTOSOME


def sort_chromosomes(
    labels: Sequence[str], codes: Integers, positions: Floats | None, *, apart: str | None = None
) -> tuple[list[str], Integers]:
    """Return one file's distinct chromosomes in order, and each label's place in them or -1.

    `codes` and `positions` give each variant's label and position. The pseudo-autosomal parts
    join X, but for one that `apart` names. If they show that the file has PLINK's human codes, all
    of those become letters, from which `find_chromosomes` knows the genome.
    """
    own = [plain_name(label) for label in labels]
    is_human = _may_be_human(set(own)) and (
        ("23" in own and any(map(is_par, own))) or _has_coded_par(own, codes, positions)
    )
    plain = [as_letters(name) if is_human or is_par(name) else name for name in own]
    known = set()
    if apart is not None and (is_par(apart) or apart == PAR_CODE):
        wanted = {"XY", PAR_CODE} if apart in ("XY", PAR_CODE) else {apart}
        for at, name in enumerate(own):
            if name in wanted and plain[at] == "X":
                plain[at] = apart
        known.add(apart)
    known |= {name for name in plain if name is not None}
    # X is ten only among other numerals.
    is_roman = any(_ROMAN.fullmatch(name) for name in known - {"X"})
    names = sorted(known, key=lambda name: (_rank(_arabic(name) if is_roman else name), name))
    places = {name: place for place, name in enumerate(names)}
    ranks = [-1 if name is None else places[name] for name in plain]
    return names, np.array(ranks, dtype=np.min_scalar_type(-len(names) - 1))


def code_chromosomes(values: Any, positions: Floats) -> tuple[list[str], Integers]:
    """Return the distinct chromosomes of a column in order, and each row's place in them or -1."""
    codes, labels = pd.factorize(pd.Series(values, copy=False))
    # A missing value has the code -1, which takes the empty label at the end.
    names, ranks = sort_chromosomes([*map(str, labels), ""], codes, positions)
    return names, ranks[codes]


def find_chromosomes(labels: Sequence[Any], known: Sequence[str]) -> Integers:
    """Return each label's place among the names that `sort_chromosomes` gave, or -1."""
    ours = [plain_name(str(label)) for label in labels]
    places: dict[str | None, int] = {name: place for place, name in enumerate(known)}
    # Where a 25 has not joined the X beside it, its positions have shown an autosome.
    has_25th = PAR_CODE in places and ("23" in places or "X" in places)
    if _may_be_human(ours) and _may_be_human(known) and not has_25th:
        for code, letters in _HUMAN_CODES.items():
            if letters in known:
                places.setdefault(code, places[letters])
            elif code in known:
                places[letters] = places[code]
    on_x = places.get("X", -1)
    return np.array([places.get(name, on_x if is_par(name) else -1) for name in ours], np.intp)


def natural_key(name: str) -> list[tuple[int, str]]:
    """A key that sorts s9 before s10."""
    parts = re.split("([0-9]+)", name)
    return [(len(part) if index % 2 else 0, part) for index, part in enumerate(parts)]


def _may_be_human(names: Collection[str | None]) -> bool:
    """Whether one file's names allow 22 autosomes, by leaving no number that must be a 23rd."""
    return (
        max(map(_number, names), default=0) <= _LAST_CODE
        and not ("X" in names and ("23" in names or "24" in names))
        and not ("Y" in names and "24" in names)
        and not ("MT" in names and "26" in names)
    )


def _has_coded_par(names: list[str | None], codes: Integers, positions: Floats | None) -> bool:
    """Whether chromosome 25 lies where the human pseudo-autosomal regions do, and X elsewhere."""
    if positions is None or PAR_CODE not in names:
        return False

    def positions_on(*wanted: str) -> Floats:
        found = positions[np.array([name in wanted for name in names])[codes]]
        return found[found > 0]

    def share_in_pars(found: Floats) -> float:
        return sum(((low <= found) & (found <= high)).mean() for low, high in _HUMAN_PARS)

    par, rest = positions_on(PAR_CODE), positions_on("23", "X")
    if not par.size:  # as on arrays that give no position for what lies on both X and Y
        return bool(rest.size)
    if not rest.size or share_in_pars(par) < _SHARE_IN_PARS:
        return False
    # Two autosomes that are both short, or both cut to their starts, would overlap.
    starts_later = rest.min() > par[par <= _HUMAN_PARS[0][1]].max(initial=0)
    return bool(starts_later or share_in_pars(rest) < 0.5)


def _number(name: str | None) -> int:
    return int(name) if name and name.isdecimal() else 0


def _rank(name: str) -> tuple[int, list[tuple[int, str]]]:
    return 0 if name[0].isdecimal() else 1 + (*_LETTERED, name).index(name), natural_key(name)


def _arabic(name: str) -> str:
    numeral = _ROMAN.fullmatch(name)
    return str(10 * len(numeral[1]) + _ROMAN_UNITS.index(numeral[2].upper())) if numeral else name
