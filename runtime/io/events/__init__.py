"""Files of address events."""
