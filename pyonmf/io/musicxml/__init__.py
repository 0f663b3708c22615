"""MusicXML: `document` opens it, `sheet` reads the page, `repeats` and `playing` play it."""
