"""Draws to rates to a tally, a chunk at a time, on devices or workers."""
