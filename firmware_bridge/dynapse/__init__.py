"""The DYNAP-SE back end. It has never met a real board."""
