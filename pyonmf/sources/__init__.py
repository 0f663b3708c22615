"""The kinds of source: what gives notes to the stage. `registry.py` lists them."""
