"""The mathematics, as pure JAX functions that broadcast, and so also run under `jit` and `vmap`."""
