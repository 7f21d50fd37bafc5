"""All that depends on numba's internals. Nodes import only `tiles` from it."""
