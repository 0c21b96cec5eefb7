"""Stage 2: the models that might describe the scores."""
