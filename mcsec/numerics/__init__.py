"""Floats, polynomials, random numbers, loops and compiling. Nothing here knows of secrecy."""

# Bounds further apart than this, in bit/s/Hz, don't prove a rate.
PROVED_GAP = 1e-7
