"""The dictionary, its file, and the ways of learning one."""
