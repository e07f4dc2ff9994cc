"""Tallies of rates, and the intervals and distributions that follow from them."""

from mcsec.numerics import PROVED_GAP

__all__ = ["PROVED_GAP"]
