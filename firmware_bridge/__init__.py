"""Everything that leaves the host."""
