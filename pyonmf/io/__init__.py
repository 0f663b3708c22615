"""Audio, note, score and text files."""
