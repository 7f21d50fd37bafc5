"""The built-in node types: the file `NAME.py` defines the type `NAME`."""
