"""The numerics of `LocalCorrelationModel`: cluster laws from the columns of a data matrix."""
