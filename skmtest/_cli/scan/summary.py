"""What `skmtest scan` says: the summary, and the library's messages in the command's words."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from skmtest._cli.flags import ScanFlags
from skmtest._core.pvalues import unpack_neglog10
from skmtest._core.result import Result
from skmtest._core.summary import (
    Account,
    Tally,
    _name_and_place,
    _rule_line,
    counted,
    pvalue_text,
    without_numbers,
)
from skmtest._procedures.clusters import cluster_nouns

# A line names this many traits or columns, and counts the others.
_NAMED = 4
# The names of Python's arguments, and what stands for each on the command line.
_WORDS = {
    r"\bX\b(?<!hromosome X)": "the data",
    r"\by\b": "the trait",
    r"\brank_normalize(=True)?": "--rank-normalize",
    r"\bmax_gap\b": "--max-gap",
    r"^pool\b": "--pool",
    r", with k=1": "",
    r"\bkinship=(\"markers\"|\"loco\"|'markers'|'loco')": "--kinship markers",
    r"\b(null|method|alternative)=[\"']([\w-]+)[\"']": r"--\1 \2",
    r"\b(subjects|contrast)=": r"--\1",
    r"\b(moderate|counts)=True": r"--\1",
}
_QUOTED = re.compile(r"((?<![\w=])'[^']*'(?!\w))")
_TRAIT = re.compile(r"Trait (['\"].*?['\"]): (.*)", re.DOTALL)


def in_flags(message: str) -> str:
    """A message of the library with flags for its arguments. Quoted names stay as they are."""
    parts = _QUOTED.split(message)
    for pattern, words in _WORDS.items():
        parts[::2] = [re.sub(pattern, words, part) for part in parts[::2]]
    return re.sub(r"(^|[.] )the (data|trait)", r"\1The \2", "".join(parts))


@contextmanager
def reworded() -> Iterator[None]:
    """Put warnings and errors `in_flags`. A warning that several traits share is shown once."""
    show, traits_of = warnings.showwarning, dict[str, dict[str, None]]()

    def show_once(message: Warning | str, *where: Any, **more: Any) -> None:
        text = in_flags(str(message))
        if about := _TRAIT.fullmatch(text):
            traits = traits_of.setdefault(without_numbers(about[2]), {})
            traits[about[1]] = None
            if len(traits) > 1:
                return
        show(text, *where, **more)

    warnings.showwarning = show_once
    try:
        yield
    except ValueError as error:
        raise ValueError(in_flags(str(error))) from None
    finally:
        warnings.showwarning = show
    for first, *others in (traits for traits in traits_of.values() if len(traits) > 1):
        text = f"What was said of the trait {first} also holds for {', '.join(others)}."
        warnings.warn(text, stacklevel=1)


@dataclass(frozen=True)
class TraitSummary:
    """What is kept of a trait's result, which is too large to keep for many traits."""

    n_samples: int
    account: Account
    found: Tally
    by_bonferroni: Tally
    n_regions: int | None
    inflation: float
    top: tuple[str, str]
    on_genome: bool
    rule: str
    notes: tuple[str, ...]
    text: str

    @classmethod
    def of(cls, result: Result, n_samples: int, verbose: bool) -> TraitSummary:
        """The command counts the samples itself, so the result's line on them is left out."""
        family, account = result._family, result._account

        def own(lines: Iterable[str]) -> tuple[str, ...]:
            kept = (line for line in lines if not line.startswith("Samples: "))
            # The effect's line names classes, which may be called X or y.
            return tuple(line if line.startswith("Effect: ") else in_flags(line) for line in kept)

        top = ("-", "-")
        if account.n_tests:
            height = float(unpack_neglog10(family.packed[[family.top]])[0])
            top = (_name_and_place(result._labels, family.top), pvalue_text(height))
        lines = result.summary(verbose).split("\n")
        answer = lines[: lines.index("")]
        return cls(
            n_samples,
            account,
            *result._tallies(),
            None if result._regions is None else len(result._regions),
            family.inflation,
            top,
            family.layout.in_base_pairs,
            _rule_line(account.max_gap, family.layout),
            own([*account.explanation, *family.notes]),
            "\n".join([*answer, *own(lines[len(answer) :])]),
        )


def describe_scan(
    traits: Mapping[str, TraitSummary],
    flags: ScanFlags,
    written: Sequence[str],
    notes: Sequence[str],
    readings: Mapping[str, str],
) -> str:
    """The findings, the files `written`, the method, and then what was read."""
    wrote = [f"Wrote: {', '.join(written)}"] if written else []
    if len(traits) == 1:
        ((name, only),) = traits.items()
        answer, _, method = only.text.partition("\n\n")
        lines = [f"Trait: {name!r}, in {counted(only.n_samples, 'sample')}", answer, *wrote]
        lines += ["", method]
    else:
        lines = [*_findings(traits), *wrote, "", *_method(traits, flags.alpha)]
    lines += notes
    lines += [
        f"Read {_some(names)}: {reading}" for reading, names in _group(readings.items()).items()
    ]
    if flags.verbose and len(traits) > 1:
        lines += [f"\nTrait {name!r}\n{one.text}" for name, one in traits.items()]
    return "\n".join(lines)


def _findings(traits: Mapping[str, TraitSummary]) -> list[str]:
    """A row for each trait."""
    first, ones = next(iter(traits.values())), traits.values()
    n_ours = sum(bool(one.found.tests or one.n_regions) for one in ones)
    n_plain = sum(bool(one.by_bonferroni.tests) for one in ones)
    columns = {
        "trait": list(traits),
        "samples": [f"{one.n_samples:,}" for one in ones],
        "regions": [f"{one.n_regions or 0:,}" for one in ones],
        "hits": [f"{one.found.tests:,}" for one in ones],
        cluster_nouns(first.on_genome)[1]: [f"{one.found.clusters:,}" for one in ones],
        "threshold": [_threshold(one.account) for one in ones],
        "lambda": [f"{one.inflation:.2f}" for one in ones],
        "top p": [one.top[1] for one in ones],
        "top hit": [one.top[0] for one in ones],
    }
    if first.n_regions is None:
        del columns["regions"]
    table = []
    for title, cells in columns.items():
        width = max(map(len, [title, *cells]))
        pad = str.ljust if title in ("trait", "top hit") else str.rjust
        table.append([pad(cell, width) for cell in (title, *cells)])
    return [
        f"Found: hits for {n_ours:,} of {len(traits):,} traits (Bonferroni: {n_plain:,})",
        *("  ".join(row).rstrip() for row in zip(*table, strict=True)),
    ]


def _threshold(account: Account) -> str:
    return "-" if account.threshold is None else f"{account.threshold:.3g}"


def _method(traits: Mapping[str, TraitSummary], alpha: float) -> list[str]:
    """The error rate, and each note once, with the traits that it concerns."""
    first = next(iter(traits.values()))
    sizes = [one.account.n_tests for one in traits.values()]
    span = " to ".join(dict.fromkeys(f"{size:,}" for size in (min(sizes), max(sizes))))
    lines = [
        f"Error rate: {first.account.rate} at alpha = {alpha:g}, over {span} tests",
        "Each trait is a family: the rate holds within each, and not across them. For that, pass "
        f"--alpha {alpha / len(traits):.3g}",
        *dict.fromkeys(one.rule for one in traits.values()),
    ]
    notes = _group((name, note) for name, one in traits.items() for note in one.notes)
    for note, names in notes.items():
        lines.append(note if len(names) == len(traits) else f"For {_some(names)}: {note}")
    return lines


def _group(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """The names that share each text."""
    names: dict[str, list[str]] = {}
    for name, text in pairs:
        names.setdefault(text, []).append(name)
    return names


def _some(names: Sequence[str]) -> str:
    if len(names) <= _NAMED + 1:
        return ", ".join(map(repr, names))
    return f"{', '.join(map(repr, names[:_NAMED]))} and {len(names) - _NAMED:,} more"
