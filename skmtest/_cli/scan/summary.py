"""What `skmtest scan` says: the summary, and each warning once for all the traits that share it."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from skmtest._cli.flags import ScanFlags
from skmtest._core.findings import Findings, Report
from skmtest._core.pvalues import unpack_neglog10
from skmtest._core.summary import HitCounts, Summary, count_hits, name_and_place, rule_line
from skmtest._core.wording import counted, pvalue_text, without_numbers
from skmtest._procedures.clusters import cluster_nouns

# A line names this many traits or columns, and counts the others.
_NAMED = 4


@contextmanager
def shared_warnings_once() -> Iterator[None]:
    """Show a warning for the first trait that has it, and name the others at the end."""
    show, traits_of = warnings.showwarning, dict[str, dict[Hashable, None]]()

    def show_once(message: Warning | str, *where: Any, **more: Any) -> None:
        facts = getattr(message, "__dict__", {})
        if facts.get("trait") is not None:
            traits = traits_of.setdefault(without_numbers(facts["text"]), {})
            traits[facts["trait"]] = None
            if len(traits) > 1:
                return
        show(message, *where, **more)

    warnings.showwarning = show_once
    try:
        yield
    finally:
        warnings.showwarning = show
    for first, *others in (map(repr, traits) for traits in traits_of.values() if len(traits) > 1):
        text = f"What was said of the trait {first} also holds for {', '.join(others)}."
        warnings.warn(text, stacklevel=1)


@dataclass(frozen=True)
class TraitSummary:
    """What is kept of a trait's findings, which are too large to keep for many traits."""

    n_samples: int
    report: Report
    found: HitCounts
    by_bonferroni: HitCounts
    n_regions: int | None
    inflation: float
    top: tuple[str, str]
    on_genome: bool
    rule: str
    lines: Summary

    @classmethod
    def of(cls, found: Findings, n_samples: int) -> TraitSummary:
        """The command counts the samples itself."""
        tests, report, top = found.tests, found.report, ("-", "-")
        if report.n_tests:
            height = float(unpack_neglog10(tests.packed[[tests.top]])[0])
            top = (name_and_place(found.labels, tests.top), pvalue_text(height))
        return cls(
            n_samples,
            report,
            *count_hits(found),
            None if found.regions is None else len(found.regions),
            tests.inflation,
            top,
            tests.layout.in_base_pairs,
            rule_line(report.max_gap, tests.layout),
            Summary.of([found]),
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
        text = replace(only.lines, gain=[*only.lines.gain, *wrote]).text(flags.verbose)
        lines = [f"Trait: {name!r}, in {counted(only.n_samples, 'sample')}", text]
    else:
        lines = [*_findings(traits), *wrote, "", *_method(traits, flags)]
    lines += notes
    lines += [
        f"Read {_some(names)}: {reading}" for reading, names in _group(readings.items()).items()
    ]
    if flags.verbose and len(traits) > 1:
        lines += [f"\nTrait {name!r}\n{one.lines.text(True)}" for name, one in traits.items()]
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
        "threshold": [_threshold(one.report) for one in ones],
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


def _threshold(report: Report) -> str:
    return "-" if report.threshold is None else f"{report.threshold:.3g}"


def _method(traits: Mapping[str, TraitSummary], flags: ScanFlags) -> list[str]:
    """The error rate, and each note once, with the traits that it concerns."""
    first = next(iter(traits.values()))
    sizes = [one.report.n_tests for one in traits.values()]
    span = " to ".join(dict.fromkeys(f"{size:,}" for size in (min(sizes), max(sizes))))
    scope = (
        "Each trait is a family: the rate holds within each, and not across them. For that, pass "
        + (f"--alpha {flags.alpha / len(traits):.3g}" if flags.pool else "--joint")
    )
    lines = [
        f"Error rate: {first.report.rate} at alpha = {flags.alpha:g}, over {span} tests",
        "The traits are one family: the rate holds over all of them" if flags.joint else scope,
        *dict.fromkeys(one.rule for one in traits.values()),
    ]
    notes = _group(
        (name, note) for name, one in traits.items() for note in (*one.lines.gain, *one.lines.notes)
    )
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
