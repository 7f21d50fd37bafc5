"""Recovers weights from spike times."""
