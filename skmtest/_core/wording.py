"""Words for messages and summaries: counts, lists, p-values, and the names of arguments.

An argument is spelt as in Python or, inside a command, as its flag.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import SupportsInt

# This many names are enough to recognise a table by, and the second number serve as examples.
_LISTED, _SHOWN = 25, 3
# A command owns its process, and its threads must see this too.
_in_command = False


@contextmanager
def command_wording() -> Iterator[None]:
    """Word the messages that are made inside for a user of the command line."""
    global _in_command
    before, _in_command = _in_command, True
    try:
        yield
    finally:
        _in_command = before


def in_command() -> bool:
    """Whether messages are for a user of the command line."""
    return _in_command


def option(name: str, value: str | int | None = None) -> str:
    """Such as null='auto' or --null auto. An empty `value` is one that the user is to give."""
    if _in_command:
        flag = f"--{name.replace('_', '-')}"
        return f"{flag} {value}" if value and value is not True else flag
    return f"`{name}`" if value is None else f"{name}={value!r}" if value else f"{name}="


def x_name(*, title: bool = False) -> str:
    """What the matrix is called. With `title`, at the start of a sentence."""
    return f"{'The' if title else 'the'} data" if _in_command else "X"


def y_name(*, title: bool = False) -> str:
    """The same for the trait."""
    return f"{'The' if title else 'the'} trait" if _in_command else "y"


def missing_name() -> str:
    """How a user writes a missing value."""
    return "NA" if _in_command else "NaN"


def title_words(title: str) -> str:
    """The words of a column's title, in lower case between single spaces. txStart has two."""
    parted = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", title)
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", parted).casefold()))


def some_families(count: int, total: int) -> str:
    """Such as "3 of 20 families"."""
    return f"{'all' if count == total else f'{count:,} of'} {total:,} families"


def without_numbers(text: str) -> str:
    """What a sentence has in common with the same sentence on another family."""
    return re.sub(r"\d[\d.,e+-]*", "", text)


def counted(number: SupportsInt, one: str, several: str = "") -> str:
    """A number with its noun."""
    return f"{int(number):,} {one if number == 1 else several or f'{one}s'}"


def distance_text(base_pairs: float) -> str:
    """Such as "500 kb"."""
    for unit, size in (("Mb", 1e6), ("kb", 1e3)):
        if base_pairs >= size:
            return f"{base_pairs / size:.10g} {unit}"
    return f"{base_pairs:g} bp"


def pvalue_text(neglog10: float, digits: int = 3) -> str:
    """A p-value from its logarithm, however small it is."""
    if neglog10 < 300 or math.isinf(neglog10):
        return f"{10.0**-neglog10:.{digits}g}"
    mantissa, _, carry = f"{10 ** (-neglog10 % 1):.{digits - 1}e}".partition("e")
    return f"{float(mantissa):g}e{math.floor(-neglog10) + int(carry)}"


def listing(names: Sequence[object]) -> str:
    """Quote names for a message."""
    quoted = [repr(str(name)[:60]) for name in names[:_LISTED]]
    if len(names) > _LISTED:
        quoted.append(f"{len(names) - _LISTED:,} more")
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def examples(names: Collection[object]) -> str:
    """The first few names, quoted."""
    shown = ", ".join(repr(str(name)) for name in list(names)[:_SHOWN])
    return shown + ", ..." * (len(names) > _SHOWN)


def left_out(names: Collection[object], noun: str, reason: str) -> list[str]:
    """A line for a summary, if there are any `names`."""
    line = f"Left out: {counted(len(names), noun)} {reason} ({examples(names)})"
    return [line] if len(names) else []
