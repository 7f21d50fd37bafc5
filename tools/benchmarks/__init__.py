"""Benchmarks: run each with `python -m tools.benchmarks.NAME`."""
