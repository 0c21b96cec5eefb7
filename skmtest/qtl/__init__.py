"""Quantitative trait loci: many traits, each tested in a region of its own."""

from skmtest.qtl._map_cis import map_cis

__all__ = ["map_cis"]
