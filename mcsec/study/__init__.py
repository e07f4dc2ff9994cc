"""What to compute: the keys of a study, their values, and the cells that they span."""
