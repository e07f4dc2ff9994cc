"""The readers of each file format, and `detection`, which chooses among them."""
