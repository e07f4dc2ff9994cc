"""Figures of a study's results, one IEEE column wide."""

from mcsec.plot.figures import cdf, map, outage, rate

__all__ = ["cdf", "map", "outage", "rate"]
