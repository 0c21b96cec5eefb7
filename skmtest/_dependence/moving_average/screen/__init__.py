"""Stage 1: from a family to scores that are safe to fit."""
