"""Following a score: where the player is, how fast, and which cues are due."""
