"""An improviser in the manner of OMax: slices of the playing, recombined by a factor oracle."""
