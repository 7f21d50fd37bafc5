"""Checks and measures a DYNAP-SE, through the Board interface alone."""
