"""Where notes go: OSC, MIDI, files and callbacks, each on a thread of its own."""
