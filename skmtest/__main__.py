"""Runs the command line, for ``python -m skmtest``."""

from skmtest._cli import main

if __name__ == "__main__":
    main(prog_name="skmtest")
