"""pyo objects, the audio server, and the graph that a stage plays on."""

import os

os.environ.setdefault("PYO_GUI_WX", "0")  # or importing pyo prints a notice
