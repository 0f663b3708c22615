"""Draws a score as lines of music, in a process of its own: notation, or else a piano roll."""
