"""What a dictionary is, and its file."""
