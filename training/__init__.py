"""The recipes for what is in templates/. See README.md here."""
