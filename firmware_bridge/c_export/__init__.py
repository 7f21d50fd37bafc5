"""A graph as C99, translated from the same source that numba compiles."""
