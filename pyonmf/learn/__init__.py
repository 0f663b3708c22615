"""The ways of making a dictionary."""
