"""Deciding which rows and columns of a table are channels, whatever format it came in."""
