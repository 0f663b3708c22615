"""Blocks in, events out. `engine.Engine` is the way in."""
