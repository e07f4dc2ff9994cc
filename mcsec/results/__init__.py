"""A tally as a dataset, a dataset as a file, and exports."""
