"""The reference firmware for a Cortex-M4F: building it, emulating it and talking to it."""
