from dataclasses import replace

import pytest
import soundfile
from support import RATE, melody, synthesise

from pyonmf import Dictionary
from pyonmf.dictionary.file import shipped_dictionary
from pyonmf.io.notes import write_notes

pytestmark = pytest.mark.slow


def test_search_improves_a_poor_start(cli):
    played = melody([48, 60, 67, 76, 55, 64])
    soundfile.write("take.wav", synthesise(played), RATE)
    write_notes("take.csv", played)
    replace(shipped_dictionary("harmonic"), parameters={"struck.floor": [0.02] * 4}).save(
        "poor.npz"
    )
    lines = cli("search", "take.wav", "--dictionary", "poor.npz", "-o", "d.npz", "--trials", 25)
    scores = [float(line.split()[3]) for line in lines.splitlines()]
    assert scores[-1] > scores[0] and Dictionary.load("d.npz").method == "harmonic"
