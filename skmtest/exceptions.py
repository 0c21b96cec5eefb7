"""Warnings that skmtest gives where the data cannot support a gain."""

__all__ = [
    "DiscreteInputWarning",
    "FewTestsWarning",
    "InflationWarning",
    "InvalidPValueWarning",
    "ModelCheckWarning",
    "SkmtestWarning",
    "SortedInputWarning",
    "TruncatedInputWarning",
]


class SkmtestWarning(UserWarning):
    """Base class of skmtest's warnings."""


class SortedInputWarning(SkmtestWarning):
    """The tests look sorted by their results, so their order says nothing about dependence."""


class TruncatedInputWarning(SkmtestWarning):
    """The tests look like the most significant part of a larger family."""


class DiscreteInputWarning(SkmtestWarning):
    """Many tests share one value: filler, coarse rounding or a discrete test."""


class FewTestsWarning(SkmtestWarning):
    """There are too few tests or samples to estimate the dependence."""


class ModelCheckWarning(SkmtestWarning):
    """The model does not describe the data, and the result depends on it."""


class InvalidPValueWarning(SkmtestWarning):
    """The test does not suit the data, so its small p-values may come too often."""


class InflationWarning(SkmtestWarning):
    """Most tests are too significant, as when relatives or ancestry are not modelled."""
