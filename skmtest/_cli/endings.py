"""How a command ends: with sentences in place of tracebacks, and with no draft left behind."""

from __future__ import annotations

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click


class Refusal(click.ClickException):
    """Input or flags that the user has to put right."""

    exit_code = 2


@contextmanager
def plain_endings() -> Iterator[None]:
    """Show warnings and errors as sentences, and unwind on SIGTERM so that no draft stays."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            click.echo(f"Warning: {message}", err=True)

    is_main = threading.current_thread() is threading.main_thread()
    if is_main:
        previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            yield
    except BrokenPipeError:
        # The reader has what it wanted. Python would complain when it flushes at exit.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        for stream in (sys.stdout, sys.stderr):
            os.dup2(nowhere, stream.fileno())
    except OSError as error:
        where = f"{click.format_filename(error.filename)}: " if error.filename else ""
        raise Refusal(f"{where}{error.strerror or error}.") from None
    except (ValueError, ImportError) as error:
        raise Refusal(str(error)) from None
    finally:
        if is_main:
            signal.signal(signal.SIGTERM, previous)
