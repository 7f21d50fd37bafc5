"""The live scope of `runtime run --view`."""
