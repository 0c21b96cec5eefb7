"""Genotype files as lazy matrices: a source for each format, and `Genotypes` over them."""
