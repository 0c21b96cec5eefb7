"""How a command ends: with sentences in place of tracebacks, and with no draft left behind."""

from __future__ import annotations

import errno
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager

import click

from skmtest._core.wording import command_wording

# What ends a job from outside: kill, a closed terminal, and a scheduler's limit on CPU time.
_STOP_SIGNALS = ("SIGTERM", "SIGHUP", "SIGXCPU")
_MORE_MEMORY = (
    "Ask the scheduler for more, raise ulimit -v, or use fewer --jobs, samples or variants."
)


class Refusal(click.ClickException):
    """Input or flags that the user has to put right."""

    exit_code = 2


@contextmanager
def plain_endings() -> Iterator[None]:
    """Show warnings and errors as sentences, and unwind on a signal so that no draft stays."""
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            click.echo(f"Warning: {message}", err=True)

    try:
        with _exit_on_signals(), warnings.catch_warnings(), command_wording():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            yield
    except BrokenPipeError:
        # The reader has what it wanted. Python would complain when it flushes at exit.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        for stream in (sys.stdout, sys.stderr):
            os.dup2(nowhere, stream.fileno())
    except MemoryError:
        raise Refusal(f"There is not enough memory. {_MORE_MEMORY}") from None
    except BrokenExecutor:
        raise Refusal(f"A worker was killed, most likely for memory. {_MORE_MEMORY}") from None
    except RuntimeError as error:
        # Python has no class for this. Under ulimit -v, there was no room for the thread's stack.
        if "can't start new thread" not in str(error):
            raise
        raise Refusal(f"No thread could start, most likely for memory. {_MORE_MEMORY}") from None
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise Refusal(f"There is not enough memory. {_MORE_MEMORY}") from None
        where = f"{click.format_filename(error.filename)}: " if error.filename else ""
        raise Refusal(f"{where}{error.strerror or error}.") from None
    except (ValueError, ImportError) as error:
        raise Refusal(str(error)) from None


@contextmanager
def _exit_on_signals() -> Iterator[None]:
    """Turn the signals that would end the process at once into SystemExit."""
    numbers = []
    if threading.current_thread() is threading.main_thread():
        numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    # One that is ignored, as a hang-up is under nohup, stays so.
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]

    def stop(number: int, _: object) -> None:
        # A terminal and its shell each send a hang-up, and the second must not stop the cleaning.
        while numbers:
            signal.signal(numbers.pop(), signal.SIG_IGN)
        sys.exit(128 + number)

    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
