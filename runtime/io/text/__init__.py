"""Delimited text, from files and from streams."""
