import numpy as np
import pytest
import soundfile
from support import PYONMF, RATE, melody, synthesise

from pyonmf.io.notes import read_notes
from pyonmf.outlets.wav import WavOutlet, wav_header
from pyonmf.routes.ring import Ring


def test_the_file_is_whole_after_every_write_and_a_stall_keeps_the_time(tmp_path):
    ring, blocks = Ring(2, 8, 32), np.random.default_rng(0).normal(size=(24, 2, 8)).astype("f")
    outlet, frames = WavOutlet(tmp_path / "t.wav", 8000, 2, ring), np.hstack(blocks).T
    for block in blocks[:4]:
        ring.write(block)
    outlet.tick()
    np.testing.assert_array_equal(soundfile.read("t.wav")[0], frames[:32])
    assert outlet.state == "ok"
    for block in blocks[4:]:
        ring.write(block)
    outlet.close()
    frames[32:-40] = 0
    np.testing.assert_array_equal(soundfile.read("t.wav")[0], frames)
    assert "gaps" in outlet.state


def test_past_4_gb_it_is_rf64():
    with open("long.wav", "wb") as file:
        file.truncate(file.write(wav_header(48000, 2, 600_000_000)) + 8 * 600_000_000)
    assert soundfile.info("long.wav").frames == 600_000_000


@pytest.mark.slow
def test_a_concert_is_replayed_from_its_recorded_input(start):
    sides = np.transpose([synthesise(melody(keys)) for keys in ([50, 52], [60, 64])])
    soundfile.write("in.wav", sides, RATE)
    for source, name in (("in.wav", "first"), ("first.wav", "again")):
        options = ("--channel", 2, "--record", f"{name}.wav", "--record", f"{name}.csv")
        assert start(*PYONMF, "live", "--input-file", source, *options).finish() == 0
    first, again = (
        [(n.pitch_midi, n.start_time_s, n.velocity) for n in read_notes(f"{name}.csv")]
        for name in ("first", "again")
    )
    assert first == again and [note[0] for note in first] == [60, 64]
