"""Set-ups: what listens, where the notes go, the scenes and the cues."""
