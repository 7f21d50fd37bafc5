"""Simulated sensors, behind the `demo:` sources."""
