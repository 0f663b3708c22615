"""Solvers that decompose one spectrum onto fixed templates."""
