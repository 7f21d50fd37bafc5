"""Sources and sinks: one file per format or transport."""
