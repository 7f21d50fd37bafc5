"""Turns a kernel's source into a tree of `values`, which means on any core what it does in numba.

`functions` reads statements, `expressions` and `arithmetic` give each value numba's type and a
span, and `narrowing` then chooses the types in C. Nothing here knows of graphs, or writes C.
"""
