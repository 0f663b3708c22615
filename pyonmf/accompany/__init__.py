"""Playing the other parts of a score with the player: `accompaniment` is the heart of it."""
