"""An improviser that recombines slices of the playing, by themselves or to fit the player."""
