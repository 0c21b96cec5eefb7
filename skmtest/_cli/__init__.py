"""The `skmtest` command."""

from skmtest._cli.command import main

__all__ = ["main"]
