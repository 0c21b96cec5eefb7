"""Which names in two files are those of one sample.

They are equal, or R has respelt one, or one holds the other inside a decoration: a prefix, a
suffix or a path. A name is sought only as whole words and numbers, so S1 is never in S10.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from skmtest._core.runtime import warn
from skmtest._core.wording import counted, listing, title_words
from skmtest.exceptions import SkmtestWarning

# A run of digits, a word, or any other character. A word also ends before a capital, as in
# WTAligned.
_PIECE = re.compile(r"\d+|[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![^\W\dA-Z_])|.", re.DOTALL)
# Where each sample has several columns, these words mark one that judges the measurement.
_OF_QUALITY = re.compile(
    r"\b(p|pvals?|pvalues?|q|qvalues?|det|detection|detp|se|sd|stderr|stdev|n?beads?|narrays|"
    r"peptides?|psms?|coverage|ms ms|identification|found|calls?|flags?|quality|score|length)\b"
)
# Of several measurements, these are the ones that tools make for comparing samples.
_NORMALIZED = re.compile(r"\b(beta|lfq|normali[sz]ed|corrected)\b")


@dataclass(frozen=True, eq=False)
class KnownSamples:
    """The samples that are sought in a file.

    Attributes
    ----------
    names
        In their order. Where it is not yet known which column of another table names the samples,
        these are the cells of all that could.
    lists
        Those that are sure enough to be sought inside longer names, a column at a time.
    families
        The FID of each, if the genotypes have families.
    """

    names: Set[str]
    lists: Sequence[Sequence[str]]
    families: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, samples: Any) -> KnownSamples:
        """Check the names, or the genotypes, that a user has passed."""
        if isinstance(samples, KnownSamples):
            return samples
        given = getattr(samples, "samples", samples)
        if isinstance(given, str | bytes) or not isinstance(given, Iterable):
            raise ValueError("samples must be a list of names, such as genotypes.samples.")
        names = [unicodedata.normalize("NFC", str(name)) for name in given]
        return cls(dict.fromkeys(names).keys(), [names], getattr(samples, "_families", {}))

    def match(
        self, lists: Sequence[Sequence[str]], sure: Sequence[Sequence[str]]
    ) -> dict[str, str]:
        """Each name in the `lists` that is known, with its known spelling.

        Where that leaves most unmatched, decorations are sought, between the `sure` lists and ours.
        """
        found = [match_names(names, self.names) for names in lists]
        plain = {name: known for matches in found for name, known in matches.items()}
        for names, matches in zip(lists, found, strict=True):
            if _is_most(len(matches), min(len(names), len(self.names))):
                return plain
        best = self.match_decorated(sure, max(map(len, found), default=0))
        return plain if best is None else best.chosen()

    def match_decorated(self, lists: Sequence[Sequence[str]], n_plain: int = 0) -> _Match | None:
        """The best match of any of the `lists`, if it pairs more than `n_plain` names."""
        matches = (
            match
            for own in lists
            for known in self.lists
            for match in (_match_inside(own, known, False), _match_inside(known, own, True))
        )
        best = max(matches, key=lambda match: len(match.links), default=None)
        return best if best and len(best.links) > max(n_plain, 1) else None


def match_names(names: Iterable[str], known: Set[str]) -> dict[str, str]:
    """Each of the `names` that is known, with its known spelling.

    R turns 123 into X123 and a-b into a.b, and pandas 123 into 123.0. A name matches one that was
    changed so, or that it was changed from, unless a second name could be meant on either side.
    """
    own = set(names)
    matches = {name: name for name in own & known}
    if len(matches) in (len(own), len(known)):
        return matches
    ours, theirs = ({name: _as_in_r(name) for name in side if name} for side in (own, known))
    sizes = Counter(ours.values()), Counter(theirs.values())
    by_key = {key: name for name, key in theirs.items() if sizes[0][key] == sizes[1][key] == 1}
    for name, key in ours.items():
        # a-b and a+b are two samples, though R would spell them alike.
        other = by_key.get(key)
        if other and (key in (name, other) or name.removesuffix(".0") == other.removesuffix(".0")):
            matches[name] = other
    return matches or _match_cases(own, known)


def _match_cases(own: Set[str], known: Set[str]) -> dict[str, str]:
    """The match where one file has all names in capitals or small letters, if no two are alike."""
    ours, theirs = ({name.casefold(): name for name in side} for side in (own, known))
    if len(ours) < len(own) or len(theirs) < len(known):
        return {}
    return {name: theirs[key] for key, name in ours.items() if key in theirs}


def describe_spelling(names: Iterable[str], spelling: Mapping[str, str]) -> list[str]:
    """A line for a summary, if any of the `names` is matched under another."""
    changed = [name for name in names if spelling.get(name, name) != name]
    if not changed:
        return []
    more = f", and likewise for {counted(len(changed) - 1, 'more sample')}" * (len(changed) > 1)
    return [f"Names: {changed[0]!r} is taken for {spelling[changed[0]]!r}{more}"]


def has_words(names: Iterable[str]) -> bool:
    """Whether several of the names are no numbers. One may be a title that two tables share."""
    return sum(not name.removesuffix(".0").isdecimal() for name in names) > 1


def _as_in_r(name: str) -> str:
    """The name as R's `make.names` leaves it."""
    if name.removesuffix(".0").isdecimal():
        return "X" + name.removesuffix(".0")
    is_valid_start = name[0].isalpha() or (name[0] == "." and not name[1:2].isdecimal())
    return "X" * (not is_valid_start) + _dotted(name)


def _dotted(name: str) -> str:
    return re.sub(r"[^\w.]", ".", name)


def _without_x(name: str) -> str:
    """Less the X that R puts before a digit or a sign."""
    return re.sub(r"^X(?=[\d._])", "", name)


def _is_most(count: int, total: int) -> bool:
    return 2 * count > total


class _Link(NamedTuple):
    """A long name, a short one that it holds, and its text before and after that."""

    long: str
    short: str
    before: str
    after: str


@dataclass(frozen=True)
class _Match:
    """One link for each sample. Each list of `rivals` links the same samples by another decoration.

    With `is_known_long`, the decorations are those of the known names.
    """

    links: list[_Link]
    rivals: list[list[_Link]]
    is_known_long: bool

    def chosen(self) -> dict[str, str]:
        """The known name of each of the file's. Refuses where no rival is evidently the data."""
        links = self.links
        rivals = [links, *(one for one in self.rivals if _is_most(len(one), len(links)))]
        rivals = [one for one in rivals if not _OF_QUALITY.search(_words(one))] or rivals
        usual = [one for one in rivals if _NORMALIZED.search(_words(one))]
        if len(rivals) > 1 and len(usual) != 1:
            short = rivals[1][0].short
            longs = [link.long for one in rivals for link in one if link.short == short]
            raise ValueError(
                f"the sample {short!r} could be any of {listing(longs)}. Write the names in full "
                "in both files, or keep one for each sample."
            )
        links = usual[0] if len(rivals) > 1 else rivals[0]
        taken = {link.short: link.long for link in links}
        others = [one for one in (self.links, *self.rivals) if one is not links]
        for other in (one[0] for one in others if not _OF_QUALITY.search(_words(one))):
            if other.short in taken:
                warn(
                    f"The sample {other.short!r} is matched with {taken[other.short]!r}, and not "
                    f"with {other.long!r}. To choose otherwise, write the names in full in both "
                    "files.",
                    SkmtestWarning,
                )
                break
        if self.is_known_long:
            return taken
        return {long: short for short, long in taken.items()}


def _words(links: list[_Link]) -> str:
    return title_words(f"{links[0].before} {links[0].after}")


def _match_inside(longs: Sequence[str], shorts: Sequence[str], is_known_long: bool) -> _Match:
    """Find the `shorts` inside the `longs`: each in just one, or else all under one decoration."""
    longs, shorts = (list(filter(None, dict.fromkeys(names))) for names in (longs, shorts))
    links = list(_links(longs, shorts))
    pairs = list({link[:2]: link for link in links}.values())
    is_one_to_one = (
        len({one.long for one in pairs}) == len({one.short for one in pairs}) == len(pairs)
    )
    # A number is in many names by chance.
    are_words = has_words(link.short for link in pairs)
    if is_one_to_one and are_words and _is_most(len(pairs), min(len(longs), len(shorts))):
        return _Match(pairs, [], is_known_long)

    by_decoration: dict[tuple[str, str], list[_Link]] = defaultdict(list)
    for link in links:
        by_decoration[_without_x(link.before + "0")[:-1], link.after].append(link)
    best, *others = sorted(by_decoration.values(), key=len, reverse=True) or [[]]
    sizes = Counter(link.short for link in best)
    if not (best := [link for link in best if sizes[link.short] == 1]):
        return _Match([], [], is_known_long)
    before, after = _without_x(best[0].before + "0")[:-1], best[0].after
    n_alike = sum(_without_x(name).startswith(before) and name.endswith(after) for name in longs)
    if not _is_most(len(best), (min if are_words else max)(n_alike, len(shorts))):
        return _Match([], [], is_known_long)
    own_longs, own_shorts = {link.long for link in best}, {link.short for link in best}
    others = [
        [link for link in group if link.long not in own_longs and link.short in own_shorts]
        for group in others
    ]
    return _Match(best, list(filter(None, others)), is_known_long)


def _links(longs: Collection[str], shorts: Collection[str]) -> Iterator[_Link]:
    """Each place where a long name holds a short one, unless a longer such place includes it."""
    by_key: dict[str, list[str]] = defaultdict(list)
    for short in shorts:
        for form in dict.fromkeys((short, _without_x(short))):
            by_key[_dotted(form)].append(short)
    lengths = sorted({*map(len, by_key)}, reverse=True)
    for long in longs:
        starts, dotted, reached = (
            [piece.start() for piece in _PIECE.finditer(long)],
            _dotted(long),
            0,
        )
        stops = {*starts, len(long)}
        for start in starts:
            for stop in (start + length for length in lengths):
                if stop > reached and stop in stops and (found := by_key.get(dotted[start:stop])):
                    text = long[start:stop]
                    # As in `match_names`, signs may differ only where R has made dots of them.
                    same = [one for one in found if text in (one, _without_x(one))] or [
                        one for one in found if text == _dotted(text) or one == _dotted(one)
                    ]
                    if len(same) == 1:
                        reached = stop
                        yield _Link(long, same[0], long[:start], long[stop:])
