"""Other programs that find the notes of one line, for comparison. Each needs to be installed."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import Piece
from pyonmf.events import Note
from pyonmf.io.audio import resampled, write_audio

_PD_RATE = 44100
_PD_PATCH = """#N canvas 0 0 400 400 10;
#X obj 0 0 loadbang;
#X msg 0 0 \\; pd dsp 1 \\; load read -resize take.wav take \\; go bang;
#X obj 0 0 r load;
#X obj 0 0 soundfiler;
#X obj 0 0 table take;
#X obj 0 0 r go;
#X obj 0 0 tabplay~ take;
#X obj 0 0 sigmund~ -npts 2048 -hop 256 notes;
#X obj 0 0 t b f;
#X obj 0 0 timer;
#X obj 0 0 pack f f;
#X obj 0 0 print note;
#X msg 0 0 \\; pd quit;
"""
_PD_CORDS = (
    *((0, 0, 1, 0), (2, 0, 3, 0), (5, 0, 6, 0), (5, 0, 9, 0), (6, 0, 7, 0), (6, 1, 12, 0)),
    *((7, 0, 8, 0), (8, 0, 9, 1), (8, 1, 10, 1), (9, 0, 10, 0), (10, 0, 11, 0)),
)


def swift_f0_notes(piece: Piece) -> list[Note]:
    """Offline, with its default segmentation. It wants a peak near 0.5."""
    from swift_f0 import SwiftF0, segment_notes

    result = SwiftF0(threads=1).detect(0.5 * piece.audio / np.abs(piece.audio).max(), piece.rate)
    return [
        Note(note.start, note.end, round(69 + 12 * np.log2(note.pitch_hz / 440)))
        for note in segment_notes(result)
    ]


def sigmund_notes(piece: Piece) -> list[Note]:
    """Each note is dated when Pd gave it, and lasts until the next: it gives no other times."""
    with tempfile.TemporaryDirectory() as folder:
        audio = resampled(piece.audio, piece.rate, _PD_RATE)
        write_audio(Path(folder, "take.wav"), 0.5 * audio / np.abs(audio).max(), _PD_RATE)
        cords = "".join("#X connect {} {} {} {};\n".format(*cord) for cord in _PD_CORDS)
        Path(folder, "notes.pd").write_text(_PD_PATCH + cords)
        options = ["-batch", "-nogui", "-nosound", "-nomidi", "-noprefs", "-stderr"]
        command = ["pd", *options, "-r", str(_PD_RATE), "notes.pd"]
        printed = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True, timeout=300
        ).stderr
    rows = [line.split() for line in printed.splitlines() if line.startswith("note:")]
    times_s = [float(row[1]) / 1000 for row in rows] + [len(audio) / _PD_RATE + 1]
    return [Note(times_s[i], times_s[i + 1], round(float(row[2]))) for i, row in enumerate(rows)]
