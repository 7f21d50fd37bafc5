"""Leaving a graph running: queues, signals, checkpoints and health."""
