"""The page for the music stand: its server, a process with neither Numba nor pyo, and its files."""
