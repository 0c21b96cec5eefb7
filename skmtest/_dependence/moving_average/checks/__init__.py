"""Stage 3: the candidates set against what the data show directly."""
