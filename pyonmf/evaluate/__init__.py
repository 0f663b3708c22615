"""Scoring notes against the truth, and searching for parameters."""
