"""Live sources and sinks: microphone, LSL, MQTT and standard input."""
