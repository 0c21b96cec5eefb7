"""What tools call their columns, and the choice among a header's names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from skmtest.io._tables.numbers import MISSING, is_number

# Names are compared by `key`. Within a line they are equally plausible; earlier lines win.
_P_NAMES = (
    # Plain, then GEMMA, BOLT-LMM, PLINK's --adjust and permutations, SNPTEST, QTL tools and R.
    "p pv pval pvals pvalue pvalues pwald plrt pscore pboltlmm unadj emp1 frequentistaddpvalue "
    "pvalnominal pnominal nominalp nompval rawp praw rawpvalue punadjusted unadjustedp prt prz "
    "prf prchisq pgxe",
    "pboltlmminf",
    "plinreg",
)
_LOG_P = re.compile(
    r"(?P<sign>neg|negative|minus|m|n)?log(?P<base>10)?(p|pval|pvalue|unadj)|(?P<vcf>lp)"
)
_CHROM_NAMES = (
    "chr chrom chromosome chrname chromosomename chrid chrnum seqname seqnames",
    "hmchrom contig scaffold",
)
_POS_NAMES = (
    "pos bp ps position basepairlocation basepair bppos posbp positionbp physpos mapinfo",
    "hmpos start chromstart startpos startposition startbp",
    # REGENIE's base pairs. BOLT-LMM has a genetic position by this name, beside BP.
    "genpos",
)
# Words that make a name with "p" in it something other than the test's own raw p-value.
_NOT_RAW = re.compile(
    r"adj|fdr|fwe|bonf|holm|sidak|correct|hwe|hardy|het|miss|thresh|cutoff|log|\b(bh|by|q|na)\b"
)
_ADDITIVE = "add"
# Values of TEST that are a test of the marker itself, in PLINK's and REGENIE's output.
_MARKER_TEST = re.compile(r"(ADD|DOM|REC)(-.*)?|HET|HOM|GENO(_2DF)?|TREND|ALLELIC|ALL|AFF|UNAFF")
_NO_COLUMN = "none"
# Enough names to recognise a table by, in a message of a few lines.
_MAX_LISTED = 25


@dataclass(frozen=True)
class Columns:
    """Places in the header. `p` pairs one or two columns with the scale of each."""

    p: tuple[tuple[int, str], ...]
    chrom: int | None
    pos: int | None
    test: int | None
    other_p: tuple[int, ...]
    p_is_guess: bool
    by: int | None
    name: int | None
    alleles: tuple[int, ...]


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(_words(name))


def listing(names: Sequence[str]) -> str:
    """Quote names for a message."""
    quoted = [repr(name[:60]) for name in names[:_MAX_LISTED]]
    if len(names) > _MAX_LISTED:
        quoted.append(f"{len(names) - _MAX_LISTED:,} more")
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def may_hold_pvalues(names: Sequence[str], p_column: str | None) -> list[int]:
    """The places that could be the p column, were `names` the header."""
    if p_column is not None:
        return [
            place
            for place in _matches(names, p_column)
            if not is_number(names[place]) and names[place].strip().lower() not in MISSING
        ]
    return [place for place, name in enumerate(names) if _p_rank(name) is not None]


def is_coordinate(name: str) -> bool:
    """Whether tools use this name for a chromosome or a position."""
    return _rank(name, _CHROM_NAMES) is not None or is_base_pairs(name)


def is_base_pairs(name: str) -> bool:
    """Whether tools use this name for a position, which is then never negative."""
    return _rank(name, _POS_NAMES) is not None


def choose_columns(
    names: Sequence[str],
    *,
    p_column: str | None,
    chrom_column: str | None,
    pos_column: str | None,
    p_scale: str | None,
    by: str | None,
) -> Columns:
    """Find each column that was not named, and refuse to choose between equals."""
    if p_column is not None:
        places = [_named(names, p_column, "--p-column")]
    else:
        places = _best(names, _p_rank)
        # One column of p and one of its logarithm may be one test; their values will tell.
        if sorted(_scale(names[place]) == "p" for place in places) != [False, True] or p_scale:
            _refuse_tie(names, places, "p-values", "--p-column")
    p = [(place, p_scale or _scale(names[place])) for place in places]
    if any(scale == "log" for _, scale in p):
        p = [pair for pair in p if pair[1] != "log"]
        if not p:
            raise ValueError(
                f"the column {names[places[0]]!r} holds logarithms, but does not say to which "
                "base. Pass --p-scale neglog10, log10 or ln."
            )
    used = [place for place, _ in p]
    chrom = _optional(names, chrom_column, _chrom_rank, "chromosomes", "--chrom-column")
    pos = _optional(names, pos_column, _pos_rank, "positions", "--pos-column")
    if chrom in used or pos in used or (chrom is not None and chrom == pos):
        raise ValueError(
            "one column cannot be two of p-value, chromosome and position. Check --p-column, "
            "--chrom-column and --pos-column."
        )
    return Columns(
        p=tuple(sorted(p, key=lambda pair: pair[1] != "p")),
        chrom=chrom,
        pos=pos,
        test=next((place for place, name in enumerate(names) if key(name) == "test"), None),
        other_p=tuple(place for place in may_hold_pvalues(names, None) if place not in used),
        p_is_guess=p_column is None and _p_rank(names[used[0]]) == len(_P_NAMES) + 1,
        by=None if by is None else _named(names, by, "--by"),
        name=identifier(names),
        alleles=_alleles(names),
    )


def choose_test(labels: Sequence[str], test: str | None) -> list[str]:
    """The values of a TEST column whose rows are the family; the others are covariates."""
    if test is not None:
        chosen = [label for label in labels if label == test]
        chosen = chosen or [label for label in labels if key(label) == key(test)]
        if not chosen and test.lower() != "all":
            raise ValueError(f"no row has TEST {test!r}. Pass --test one of {listing(labels)}.")
        return chosen or list(labels)
    if additive := [label for label in labels if key(label) == _ADDITIVE]:
        return additive
    of_marker = [label for label in labels if _MARKER_TEST.fullmatch(label)]
    if len(of_marker) > 1:
        raise ValueError(
            f"the TEST column holds several tests of each marker: {listing(of_marker)}. Choose "
            "one with --test, or adjust them together with --test all."
        )
    return [label for label in labels if not of_marker or key(label) == key(of_marker[0])]


def identifier(names: Sequence[str]) -> int | None:
    """The column that best names a test, if there is one."""
    known = ("snp rs rsid id markerid markername marker snpid variantid", "name gene geneid probe")
    places = _best(names, lambda name: _rank(name, known))
    return places[0] if places else 0 if not names[0] else None


def _alleles(names: Sequence[str]) -> tuple[int, ...]:
    keys = [key(name) for name in names]
    for pair in (
        "ref alt",
        "a1 a2",
        "allele1 allele2",
        "allele1 allele0",
        "effectallele otherallele",
    ):
        if set(pair.split()) <= set(keys):
            return tuple(map(keys.index, pair.split()))
    return ()


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())


def _rank(name: str, tiers: Sequence[str]) -> int | None:
    word = key(name)
    return next((rank for rank, tier in enumerate(tiers) if word in tier.split()), None)


def _p_rank(name: str) -> int | None:
    if not re.search("[pPｐＰ]|unadj|UNADJ|Unadj", name) or re.search("[\t,;|]", name):
        return None
    if _LOG_P.fullmatch(key(name)):
        return 0
    if (rank := _rank(name, _P_NAMES)) is not None:
        return rank
    words = " ".join(_words(name))
    if _NOT_RAW.search(words):
        return None
    if re.search(r"\bp ?val(ue)?s?\b", words):
        return len(_P_NAMES)
    return len(_P_NAMES) + 1 if re.search(r"^p | p$", words) else None


def _scale(name: str) -> str:
    """A scale of `PvalueColumn`, or "log" for a logarithm to an unknown base."""
    match = _LOG_P.fullmatch(key(name))
    if match is None:
        return "either10" if "log10" in key(name) else "log" if "log" in _words(name) else "p"
    if match["vcf"] or match["sign"] or name.lstrip().startswith(("-", "−")):
        return "neglog10"
    return "either10" if match["base"] else "log"


def _chrom_rank(name: str) -> int | None:
    rank = _rank(name, _CHROM_NAMES)
    return len(_CHROM_NAMES) if rank is None and _has_build(name, _CHROM_NAMES[0]) else rank


def _pos_rank(name: str) -> int | None:
    rank = _rank(name, _POS_NAMES)
    return len(_POS_NAMES) if rank is None and _has_build(name, _POS_NAMES[0]) else rank


def _has_build(name: str, stems: str) -> bool:
    """Whether this is a known name with a genome build or a unit, such as pos_hg19."""
    extra = r"((hg|grch|grcm|mm|b|build)?\d\d|mb|kb|cm)"
    stem = f"({stems.replace(' ', '|')})"
    return re.fullmatch(f"{stem}{extra}|{extra}{stem}", key(name)) is not None


def _best(names: Sequence[str], rank_of: Callable[[str], int | None]) -> list[int]:
    ranks = {place: rank for place, name in enumerate(names) if (rank := rank_of(name)) is not None}
    best = min(ranks.values(), default=None)
    return [place for place, rank in ranks.items() if rank == best]


def _optional(
    names: Sequence[str],
    wanted: str | None,
    rank_of: Callable[[str], int | None],
    what: str,
    flag: str,
) -> int | None:
    if wanted is not None:
        unwanted = wanted.lower() == _NO_COLUMN and wanted not in names
        return None if unwanted else _named(names, wanted, flag)
    places = _best(names, rank_of)
    _refuse_tie(names, places, what, flag)
    return places[0] if places else None


def _matches(names: Sequence[str], wanted: str) -> list[int]:
    for form in (str.strip, lambda name: name.strip("# ").casefold(), key):
        target = form(wanted)
        if target and (found := [i for i, name in enumerate(names) if form(name) == target]):
            return found
    return [int(wanted) - 1] if wanted.isdecimal() and 0 < int(wanted) <= len(names) else []


def _named(names: Sequence[str], wanted: str, flag: str) -> int:
    places = _matches(names, wanted)
    if not places:
        raise ValueError(f"{flag} {wanted!r} is not a column. The columns are {listing(names)}.")
    _refuse_tie(names, places, repr(wanted), flag)
    return places[0]


def _refuse_tie(names: Sequence[str], places: Sequence[int], what: str, flag: str) -> None:
    if len(places) > 1:
        tied = [names[place] for place in places]
        numbers = ", ".join(str(place + 1) for place in places[:_MAX_LISTED])
        how = "" if len(set(tied)) == len(tied) else f", by its number ({numbers})"
        raise ValueError(
            f"the columns {listing(tied)} are equally plausible as {what}. "
            f"Choose one with {flag}{how}."
        )
