"""The summary of `skmtest adjust`: the answer first, then what was done to get it."""

from __future__ import annotations

from collections import Counter

import click
import numpy as np

from skmtest._cli.cautions import some_families, without_numbers
from skmtest._cli.correction import Outcome
from skmtest._cli.family import FamilyOutcome
from skmtest._cli.options import STANDARD, Options
from skmtest._core import summary
from skmtest._core.screening import inflation
from skmtest.io._tables.numbers import unpack_neglog10, unpack_pvalues
from skmtest.io._tables.scan import Scan
from skmtest.multitest._methods import Method

_CLASSICAL = "This method makes no use of the dependence between tests; {} does."


def top_test(scan: Scan) -> int:
    """The place of the smallest p-value."""
    return int(np.argmin(scan.packed))


def describe(
    scan: Scan, outcome: Outcome, method: Method, options: Options, top_name: str, notes: list[str]
) -> str:
    """The whole summary. `top_name` names `top_test`, and `notes` are lines on the input."""
    families, layout = outcome.families, outcome.layout
    on_genome = layout is not None and layout.in_base_pairs
    found = sum((family.found for family in families), summary.Tally())
    by_bonferroni = sum((family.by_bonferroni for family in families), summary.Tally())
    models = [family.model for family in families if family.model is not None]
    rate = Counter(model.rate for model in models).most_common(1)[0][0] if models else method.title
    tests = summary.counted(sum(family.n_tests for family in families), "test")
    if scan.family_names:
        tests += ", within each family and not across them"

    lines = [
        *summary.found_lines(found, by_bonferroni, on_genome),
        *_families_line(scan, families, options),
        _threshold_line(families, options.alpha),
        _top_line(scan, outcome, top_name, options.alpha),
        *_inflation_line(scan, families),
        *_files_line(options),
        *_explanation(scan, families, method),
        "",
        summary.rate_line(rate, options.alpha, tests),
    ]
    if models:
        effective = sum(model.effective_n_tests for model in models)
        lines.append(f"Effective number of tests: {effective:,.0f}")
    gap = max(family.max_gap for family in families)
    lines += [summary.rule_line(gap, layout is not None, on_genome), *notes]
    if options.verbose:
        lines += _details(scan, families, options.alpha, on_genome)
    return "\n".join(lines)


def _families_line(scan: Scan, families: list[FamilyOutcome], options: Options) -> list[str]:
    if not scan.family_names:
        return []
    ours = sum(family.found.tests > 0 for family in families)
    theirs = sum(family.by_bonferroni.tests > 0 for family in families)
    return [
        f"Families by {options.by!r}: {ours:,} of {len(families):,} have a hit "
        f"(Bonferroni: {theirs:,})"
    ]


def _threshold_line(families: list[FamilyOutcome], alpha: float) -> str:
    if len(families) == 1:
        return summary.threshold_line(families[0].threshold, alpha / families[0].n_tests)
    known = [(one.threshold, one.n_tests) for one in families if one.threshold is not None]
    if not known:
        return "Threshold: none is met in any family"
    thresholds, sizes = np.transpose(known)
    span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (thresholds.min(), thresholds.max())))
    if not families[0].is_single_step:
        return f"Thresholds: p <= {span}, the largest rejected in each family"
    gain = np.median(thresholds * sizes) / alpha
    return f"Thresholds: p <= {span}, in the median {gain:,.2f} times Bonferroni's"


def _top_line(scan: Scan, outcome: Outcome, name: str, alpha: float) -> str:
    top = top_test(scan)
    chrom = scan.chromosomes[scan.chrom[top]] if scan.chromosomes and scan.chrom[top] >= 0 else ""
    position = np.nan if scan.positions is None else scan.positions[top]
    if not np.isnan(position):
        place = f"{chrom}:{position:.15g}".removeprefix(":")
        name += "" if place in name else f" at {place}"
    elif chrom:
        name += f" on chromosome {chrom}{'' if scan.positions is None else ' (unplaced)'}"
    if scan.family_names:
        family = np.searchsorted(scan.family_starts, top, side="right") - 1
        name += f", in {scan.family_names[family]!r}"
    height = float(unpack_neglog10(scan.packed[[top]])[0])
    return summary.top_line(name, height, outcome.adjusted[top] <= alpha)


def _inflation_line(scan: Scan, families: list[FamilyOutcome]) -> list[str]:
    if sum(family.n_tests for family in families) > scan.packed.size:
        return []  # the top rows alone have no median
    return [summary.inflation_line(inflation(unpack_pvalues(scan.packed)))]


def _files_line(options: Options) -> list[str]:
    paths = [options.output, options.clusters, *options.pictures.values()]
    files = [click.format_filename(path) for path in paths if path not in (None, STANDARD)]
    return [f"Wrote: {', '.join(files)}"] if files else []


def _explanation(scan: Scan, families: list[FamilyOutcome], method: Method) -> list[str]:
    """The sentences on the gain; of several families, those that hold for the most."""
    accounts = [family.model.explanation for family in families if family.model is not None]
    if not accounts:
        is_discovery = "fdr" in method.names[0]
        return [_CLASSICAL.format("cluster_bh" if is_discovery else "cluster_fwer")]
    kinds = [without_numbers(" ".join(sentences)) for sentences in accounts]
    kind, count = Counter(kinds).most_common(1)[0]
    example = kinds.index(kind)
    first, *rest = accounts[example]
    if len(set(accounts)) > 1:
        where = f"{some_families(count, len(accounts))}, such as {scan.family_names[example]!r}"
        first = f"In {where}: {first}"
    return [first, *rest]


def _details(scan: Scan, families: list[FamilyOutcome], alpha: float, on_genome: bool) -> list[str]:
    if not scan.family_names:
        return [] if families[0].model is None else [*families[0].model.details]
    lines = []
    for name, family in zip(scan.family_names, families, strict=True):
        own = [
            *summary.found_lines(family.found, family.by_bonferroni, on_genome),
            summary.threshold_line(family.threshold, alpha / family.n_tests),
            *((*family.model.explanation, *family.model.details) if family.model else ()),
        ]
        lines += ["", f"Family {name!r}, of {summary.counted(family.n_tests, 'test')}", *own]
    return lines
