"""Results as files of text."""
