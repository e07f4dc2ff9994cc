"""Reading text: its encoding, the ways of writing a number, and rows of cells."""
