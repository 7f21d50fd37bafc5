"""Reproductions of papers. Each is a subpackage with `run(settings: Settings) -> Report`."""
