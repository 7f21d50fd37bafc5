"""Formats that hold named arrays or columns, each read through its own library."""
