"""A running performance, with no pyo in it: scenes, cues, commands and status."""
