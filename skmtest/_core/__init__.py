"""Checks on what users pass, and its conversion to p-values."""
