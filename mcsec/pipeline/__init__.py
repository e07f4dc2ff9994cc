"""A cell's scheme, judge and quantities, joined into the one thing that the engine runs.

`base` is all that the engine knows. `vectors` takes a draw through the steps as they are written,
and `lengths` is a shortcut for the paper's own case, which gives the same rates much sooner.
"""
