"""The kinds of outlet: what a route leads to. `registry.py` lists them."""
