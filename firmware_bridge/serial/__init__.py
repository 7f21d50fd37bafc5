"""Boards on a serial port: the framed protocol, and the source and the sink that use it."""
