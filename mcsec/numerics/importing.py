"""A pause of the garbage collector, for work that may import large libraries."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_MANY_MODULES = 20


@contextmanager
def importing() -> Iterator[None]:
    """Spare a short piece of work the full collections that its imports would set off.

    Imports make many objects and little garbage. Each time that they add a quarter, Python goes
    through all objects again, which takes 0.2 s once JAX is loaded.
    """
    if not gc.isenabled():
        yield
        return
    modules = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules + _MANY_MODULES and not gc.get_freeze_count():
            # This moves the new objects to the oldest generation, without a collection.
            gc.freeze()
            gc.unfreeze()
        gc.enable()
