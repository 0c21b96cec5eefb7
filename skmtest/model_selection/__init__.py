"""Comparisons of corrections and of estimators, and a splitter for ordered tests."""

from skmtest.model_selection._compare_estimators import compare_estimators
from skmtest.model_selection._compare_methods import compare_methods
from skmtest.model_selection._split import BlockKFold

__all__ = ["BlockKFold", "compare_estimators", "compare_methods"]
