"""Models that estimate the law of cluster size."""
