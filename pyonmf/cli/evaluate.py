"""pyonmf evaluate"""

import json
import math
from argparse import Namespace

from pyonmf.evaluate.scoring import frame_f1, score_notes
from pyonmf.io.notes import read_notes


def evaluate(arguments: Namespace) -> None:
    found, truth = (read_notes(path, pedal=True) for path in (arguments.found, arguments.truth))
    scores = {"found": len(found), "true": len(truth), **score_notes(found, truth)}
    if len({note.instrument for note in truth}) > 1:
        scores["instrument_frame_f1"] = frame_f1(found, truth, instruments=True)
    measured = {name: round(value, 2) for name, value in scores.items() if math.isfinite(value)}
    if arguments.json:
        print(json.dumps(measured))
    else:
        print("\n".join(f"{name:<20} {value:g}" for name, value in measured.items()))
