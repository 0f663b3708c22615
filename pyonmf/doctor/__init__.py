"""pyonmf doctor: checks of the user's machine, and a report of them."""
