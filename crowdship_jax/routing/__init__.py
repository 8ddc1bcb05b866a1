"""The routing core: pure JAX, written for one instance; callers `vmap` it."""
