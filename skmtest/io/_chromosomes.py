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
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from skmtest._types import Floats, Integers
from skmtest.io._table.cells import MISSING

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

# What tools write for an unknown position.
_POSITION_CODES = (-1, -9, -99, -999)

# Only what looks like a chromosome counts, or GO:0008150 and gene_12 would be places too.
_SHORT = r"(?:\d{1,2}[a-z]?|[xyzw]|xy|par[12]|mt?|[ivx]+)"
_LONG = r"(?:chr|scaffold|contig|lg|n[cw]_)[\w.]*"
_POS = r"(?P<pos>\d+(?:,\d{3})*)"
# Written so that Python's `re` and Arrow's RE2 read them alike.
_PATTERNS = (
    rf"(?i)^\s*(?P<chrom>{_LONG}|{_SHORT}):(?:g\.)?{_POS}(?:$|[^\d.,])",
    rf"(?i)^\s*(?P<chrom>chr_?{_SHORT})[-_.]{_POS}(?:$|[^\d,])",
    rf"(?i)^\s*(?P<chrom>{_SHORT})[-_]{_POS}[-_][acgt]+[-_/][acgt]+",
)
# 22_16218389 and TASSEL's S1_148000 could be anything, except in the column that names the tests.
_LOOSE_PATTERN = rf"(?i)^\s*(?:s|snp_)?(?P<chrom>(?:chr)?{_SHORT})_{_POS}(?:$|[^\d.,])"
# Shorter numbers are more often minutes, ratios or serial numbers than base pairs.
_FEWEST_DIGITS = 3
_SITE_END = r"[-:_.]\d[\d,]*(?:[-_:]|\.\.?)(?P<end>\d+(?:,\d{3})*)(?:$|[^\d,])"
_ALLELES = r"(?i)\d[-:_](?P<first>[acgt]+)[-:_/](?P<second>[acgt]+)(?:_b\d+)?\s*$"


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


def spell_as_given(names: Sequence[str], labels: Sequence[str]) -> list[str]:
    """The `names` that `sort_chromosomes` gave, as a file with these `labels` spells them."""
    spelling = {plain_name(label): label for label in reversed(labels)}
    prefix = "chr" * any(label.startswith("chr") for label in labels)
    # A spreadsheet's 7.0 is no name, and X may have been coded as 23.
    return [
        own if (own := spelling.get(name)) and not re.search(r"^\d+[.,]", own) else prefix + name
        for name in names
    ]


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


def sex_chromosomes(names: Sequence[str]) -> tuple[list[int], bool]:
    """The places of X, Y and MT among sorted names, or -1; and whether they are only numbers.

    PLINK's 23, 24 and 26 may be autosomes, so the caller must judge those by their calls.
    """
    has_tenth = "IX" in names or "XI" in names  # among Roman numerals
    lettered = [name for name in _LETTERED if name in names and not (name == "X" and has_tenth)]
    are_numbers = not lettered and _may_be_human(names) and PAR_CODE not in names
    wanted = ("23", "24", "26") if are_numbers else _LETTERED
    known = names if are_numbers else lettered
    return [names.index(name) if name in known else -1 for name in wanted], are_numbers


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


def blank_unknown(positions: Floats, chrom: Integers, *, base_pairs: bool) -> None:
    """Put NaN in place of the codes for an unknown position, in one family."""
    negative = positions < 0
    values = np.unique(positions[negative])
    if base_pairs or (values.size == 1 and values[0] in _POSITION_CODES):
        positions[negative] = np.nan
    # PLINK writes 0 for unknown. A single 0 on a chromosome is the start of a count.
    zeros = np.flatnonzero(positions == 0)
    _, group, counts = np.unique(chrom[zeros], return_inverse=True, return_counts=True)
    positions[zeros[counts[group] > 1]] = np.nan


def genome_order(packed: Floats, chrom: Integers, positions: Floats | None) -> NDArray[np.intp]:
    """Return the order of one family's tests, with the placed ones first.

    Tests at one position, and the unplaced ones of a chromosome, are shuffled. Left in order of
    their p-values they would look dependent, and in the file's order the result would hang on it.
    """
    within = np.arange(packed.size, dtype=float) if positions is None else positions
    unplaced = (chrom < 0) | np.isnan(within)
    if unplaced.any():
        within = np.where(unplaced, 0.0, within)
    block = chrom.astype(np.int32)
    block[unplaced] += int(chrom.max()) + 2
    block = block.astype(np.min_scalar_type(block.max()))  # small integers sort in linear time

    rises = block[1:] > block[:-1]
    rises |= (block[1:] == block[:-1]) & (within[1:] >= within[:-1])
    if rises.all():
        order = np.arange(packed.size)
    else:
        order = np.argsort(within)
        order = order[np.argsort(block[order], stable=True)]
        block, within = block[order], within[order]

    follows = np.r_[False, (block[1:] == block[:-1]) & (within[1:] == within[:-1])]
    tied = np.flatnonzero(follows | np.r_[follows[1:], False])
    tie = np.cumsum(~follows[tied])
    by_p = order[tied][np.lexsort((packed[order[tied]], tie))]
    order[tied] = by_p[np.lexsort((np.random.default_rng(0).random(tied.size), tie))]
    return order


def site_pattern(cells: Sequence[str], *, is_name: bool) -> str | None:
    """The pattern of the places in a column's first cells, if they hold places.

    Names may mix places with rs numbers. Any other column must be mostly places.
    """

    def count(pattern: str) -> int:
        found = filter(None, map(re.compile(pattern).match, cells))
        return sum(len(match["pos"].lstrip("0")) >= _FEWEST_DIGITS for match in found)

    best = max((*_PATTERNS, _LOOSE_PATTERN) if is_name else _PATTERNS, key=count)
    return best if count(best) > (0 if is_name else len(cells) / 2) else None


def is_chromosome(label: str) -> bool:
    """Whether a label is such as 7, X, chr7 or scaffold_12."""
    return re.fullmatch(f"{_LONG}|{_SHORT}", label, re.IGNORECASE) is not None


def site_ends(cells: pa.StringArray) -> pa.StringArray:
    """The 900 of chr1:500-900, as text that is empty where a name has no end."""
    (ends,) = pc.extract_regex(cells, _SITE_END).flatten()
    return ends.fill_null("")


def is_site(label: str) -> bool:
    """Whether a label is a chromosome and a position, with a colon between them."""
    return re.match(_PATTERNS[0], label) is not None


def split_sites(cells: pa.StringArray, pattern: str) -> tuple[pa.StringArray, pa.StringArray]:
    """The chromosome and the position in each name, as text that is empty where it has none."""
    return _groups(cells, pattern)


def split_alleles(cells: pa.StringArray) -> tuple[pa.StringArray, pa.StringArray]:
    """The two alleles that end each name, as text that is empty where it has none."""
    return _groups(cells, _ALLELES)


def _groups(cells: pa.StringArray, pattern: str) -> tuple[pa.StringArray, pa.StringArray]:
    first, second = pc.extract_regex(cells, pattern).flatten()
    return first.fill_null(""), second.fill_null("")
