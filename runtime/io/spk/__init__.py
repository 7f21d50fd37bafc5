"""The `.spk` recording format."""
