"""Stage 5: the cluster law of the weighed candidates, and the finished fit."""
