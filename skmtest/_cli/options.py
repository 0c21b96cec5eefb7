"""What the user asked for."""

from __future__ import annotations

from dataclasses import dataclass

# Standard input as a source, standard output as a destination.
STANDARD = "-"
# Floats count exactly up to here, which is far beyond any study.
_MAX_TESTS = 2**53


@dataclass(frozen=True)
class Options:
    """The flags of `skmtest adjust`; None is a flag that was not given."""

    file: str
    method: str
    alpha: float
    k: int | None
    unit: str | None
    fdp: float | None
    n_tests: int | None
    max_gap: float | None
    by: str | None
    panel: tuple[str, ...]
    p_column: str | None
    chrom_column: str | None
    pos_column: str | None
    p_scale: str | None
    test: str | None
    sheet: str | None
    encoding: str | None
    output: str
    csv: bool
    clusters: str | None
    plot: str | None
    qq: str | None
    jobs: int
    verbose: bool

    @property
    def pictures(self) -> dict[str, str]:
        """The file of each picture that was asked for, by its flag."""
        named = {"--plot": self.plot, "--qq": self.qq}
        return {flag: path for flag, path in named.items() if path is not None}

    def __post_init__(self) -> None:
        if not 0 < self.alpha < 1:
            raise ValueError(f"--alpha must lie between 0 and 1, as 0.05 does; got {self.alpha:g}.")
        if self.fdp is not None and not 0 <= self.fdp < 1:
            raise ValueError(f"--fdp must be a share below 1, such as 0.1; got {self.fdp:g}.")
        if self.n_tests is not None and self.n_tests > _MAX_TESTS:
            raise ValueError(f"--n-tests must be at most {_MAX_TESTS:.0e}. Check its digits.")
