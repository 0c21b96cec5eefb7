"""Stage 4: the candidates weighed by their checks."""
