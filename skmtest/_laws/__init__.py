"""Laws of cluster size and of counts: pure functions of arrays."""
