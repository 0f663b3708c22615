"""MusicXML: `document` opens it, `sheet` and `part` read it, `repeats` and `playing` play it."""
