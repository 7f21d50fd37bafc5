"""Offline work and the command line."""
