"""Floats, polynomials, random numbers, loops and compiling. Nothing here knows of secrecy."""
