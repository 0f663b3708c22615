"""pyo objects, the audio server, and the graph that a stage plays on."""

from pyonmf.libraries import load_pyo

load_pyo()
