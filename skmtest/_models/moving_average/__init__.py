"""The numerics behind MATailModel; `fit` shows how they work together."""
