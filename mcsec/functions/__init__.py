"""Users' own schemes, fading models and metrics: loading, checking and running them.

Importing this package, or its module `loading`, doesn't import JAX.
"""

from mcsec.functions.loading import numpy_function

__all__ = ["numpy_function"]
