"""Corrections: pure functions from p-values and cluster laws to adjusted p-values."""
