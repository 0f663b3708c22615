"""pyo objects, the audio server, and whole performances."""

import os

os.environ.setdefault("PYO_GUI_WX", "0")  # or importing pyo prints a notice
