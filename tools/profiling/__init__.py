"""Measures how long a back end takes over each chunk, for `runtime profile`."""
