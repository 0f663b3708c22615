"""The command line. Only `arguments` and `main` load for --help; each command loads its own."""
