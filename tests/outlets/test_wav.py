import numpy as np
import pytest
import soundfile
from support import PYONMF, RATE, melody, synthesise

from pyonmf import Performance, PyonmfError, Setup
from pyonmf.io.notes import read_notes
from pyonmf.outlets.wav import Mixdown, WavOutlet, wav_header
from pyonmf.routes.ring import Ring


def test_the_file_is_whole_after_every_write_and_a_stall_keeps_the_time(tmp_path):
    ring, blocks = Ring(2, 8, 32), np.random.default_rng(0).normal(size=(24, 2, 8)).astype("f")
    outlet, frames = (
        WavOutlet(tmp_path / "t.wav", 8000, Mixdown(np.eye(2), 2), ring),
        np.hstack(blocks).T,
    )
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


def test_the_mix_is_the_input_and_the_output_in_step():
    played = synthesise(melody([60, 64]))
    soundfile.write("in.wav", played, RATE, "FLOAT")
    routes = {of: {"record": f"{of}.wav", "of": of} for of in ("input", "output", "mix")}
    routes["sound"] = {"synth": "keys", "pan": -1, "outputs": [3, 4]}
    Performance(Setup({"audio": {"file": "in.wav"}, "routes": routes}), offline=True).run()
    heard, output, mix = (soundfile.read(f"{of}.wav")[0] for of in ("input", "output", "mix"))
    np.testing.assert_array_equal(heard[: len(played)], played)
    assert output.shape == (len(heard), 4) and not output[:, :2].any()
    assert 0.3 < np.argmax(abs(output[:, 2]) > 1e-3) / RATE < 0.4
    np.testing.assert_allclose(mix, heard[:, None] + output[:, 2:], atol=1e-6)


def test_the_nodes_sound_is_delayed_to_where_the_player_heard_it():
    mixdown, frames = Mixdown(np.array([[1, 1], [1, 0], [0, 1]]), 1, 5), np.zeros((12, 3), "f")
    frames[1] = (1, 2, 4)
    mixed = np.vstack([mixdown(piece) for piece in np.split(frames, [3, 3, 4])])
    assert mixed[1].tolist() == [1, 1] and mixed[6].tolist() == [2, 4] and mixed.sum() == 8


@pytest.mark.parametrize(
    ("route", "message"),
    [
        ({"record": "a.wav", "of": "output"}, "add a synth"),
        ({"record": "a.wav", "of": "both"}, "input or output or mix"),
        ({"record": "a.wav", "transpose": 1}, "no effect"),
        ({"record": "a.mid", "of": "mix"}, "no effect"),
    ],
)
def test_a_recording_of_nothing_is_refused(route, message):
    with pytest.raises(PyonmfError, match=message):
        Setup({"routes": {"take": route}})


@pytest.mark.slow
def test_live_records_the_mix(start, clip):
    options = ("--input-file", clip, "--synth", "keys", "--record-mix", "duet.wav")
    assert start(*PYONMF, "live", *options).finish() == 0
    played, mix = soundfile.read(clip)[0], soundfile.read("duet.wav")[0]
    own = mix[: len(played)] - played[:, None]
    assert abs(own[: RATE // 4]).max() < 1e-6 and own[RATE:].std() > 1e-3
