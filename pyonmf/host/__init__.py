"""Sound cards, the audio graph that a stage plays on, and the pyo objects."""

from pyonmf.libraries import load_pyo

load_pyo()
