"""Tallies of rates, and the intervals and distributions that follow from them."""
