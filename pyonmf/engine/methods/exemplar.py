"""Arı's method: the stages of `rank_one`, with many real spectra for each key."""

from pyonmf.engine.methods.rank_one import make as make
