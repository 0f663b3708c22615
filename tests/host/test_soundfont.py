"""The pyo object Synth on a SoundFont."""

from pathlib import Path

import numpy as np
import pytest
from soundfonts import cents, decibels, write_tuned_font
from support import RATE, off, on, wait_for

from pyonmf import Expression, NoteStreams, PyonmfError, Synth
from pyonmf.errors import PyonmfWarning
from pyonmf.host.taps import Tap
from pyonmf.sampler import search

BLOCK = 256


@pytest.fixture
def font():
    return write_tuned_font(Path("tuned.sf2"), {7: "Glass"})


def heard(server, tap):
    """The second half of the next 0.46 s."""
    blocks = []
    for _ in range(40):
        server.process()
        blocks.append(tap.samples.copy())
    return np.concatenate(blocks[20:])


@pytest.mark.parametrize("scale", [0, 1])
def test_it_plays_keys_cents_loudness_and_programs(server, font, scale):
    notes = NoteStreams(scale=scale)
    synth = Synth(notes, font, program="glass")
    tap = Tap(synth.mix(1))
    notes.send(on(57, velocity=100))
    plain = heard(server, tap)
    notes.send(Expression(57, -80.0, 50 / 127, 0.0))
    bent = heard(server, tap)
    assert (cents(plain, RATE), cents(bent, RATE)) == pytest.approx((-1130, -1210), abs=1)
    assert decibels(bent) - decibels(plain) == pytest.approx(-12, abs=0.2)
    notes.send(off(57))
    assert not heard(server, tap).any()
    synth.setProgram(20)
    wait_for(lambda: not synth._synth.programs.is_loading)
    notes.send(on(69))
    assert cents(heard(server, tap), RATE) == pytest.approx(200, abs=1)


def test_gm_plays_on_keys_where_there_is_none(server, monkeypatch):
    monkeypatch.setattr(search, "_candidates", list)
    notes = NoteStreams()
    with pytest.warns(PyonmfWarning, match="plays on keys"):
        synths = [Synth(notes, "gm", program="violin"), Synth(notes, "keys")]
    synths[0].setProgram(3)
    taps = [Tap(synth.mix(1)) for synth in synths]
    notes.send(on(69))
    assert heard(server, taps[0]).any() and (taps[0].samples == taps[1].samples).all()


@pytest.mark.parametrize(
    ("name", "program", "message"),
    [
        ("pad", 3, "has no programs"),
        ("gone.sf2", 0, "cannot be read"),
        ("tuned.sf2", 200, "0 to 127"),
    ],
)
def test_what_cannot_be_played_is_refused(server, font, name, program, message):
    with pytest.raises(PyonmfError, match=message):
        Synth(NoteStreams(), name, program=program)
