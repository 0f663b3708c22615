"""The audio graph with no device: its output stage, its steps, and its edge."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import on, wait_for

from pyonmf import PyonmfError
from pyonmf.host.adapter import Adapter
from pyonmf.host.graph import AudioGraph
from pyonmf.setup.plans import Audio

RATE, BLOCK = 48000, 256


class Tone:
    """An Instrument. `spoil` may change each block, until it is reset."""

    state = "ok"

    def __init__(self, amplitude, hz=750):
        self.amplitude, self.hz, self.at, self.spoil = amplitude, hz, 0, None

    def render(self):
        self.at += BLOCK
        wave = self.amplitude * np.cos(
            2 * np.pi * self.hz * np.arange(self.at - BLOCK, self.at) / RATE
        )
        stereo = np.array([wave, wave], np.float32)
        return self.spoil(stereo) if self.spoil else stereo

    def reset(self):
        self.spoil = None


@pytest.fixture
def graph():
    with AudioGraph(Audio(), [], outputs=4, offline=True) as graph:
        yield graph


def listen(graph, blocks):
    return np.hstack([(graph.process(), graph.output.copy())[1] for _ in range(blocks)])


def test_sound_within_full_scale_is_untouched_and_is_the_cancellers_feed(graph):
    graph.add_instrument(Tone(0.9))
    fed = []
    graph.add_step(lambda: fed.append(graph.feeds[1].copy()))
    sound, twin = listen(graph, 4), Tone(0.9)
    assert (sound[:2] == np.hstack([twin.render() for _ in range(4)])).all() and not sound[2:].any()
    assert (np.concatenate(fed[1:]) == sound[1, :-BLOCK]).all()


def test_many_loud_routes_stay_within_full_scale_undistorted_and_spare_other_outputs(graph):
    channels = [graph.add_instrument(Tone(1, 75)) for _ in range(12)]
    graph.add_instrument(Tone(0.5)).outputs = [3]
    sound = listen(graph, 200)
    assert 0.9 < abs(sound[:2]).max() < 1 and abs(sound[2]).max() == 0.5
    spectrum = abs(np.fft.rfft(sound[0, -32000:]))
    assert np.sort(spectrum)[-2] < 0.01 * spectrum[50]
    for channel in channels[1:]:
        channel.close()
    channels[0].gain = 0.5
    assert abs(listen(graph, 400)[0, -640:]).max() == pytest.approx(0.5, abs=1e-4)


def test_no_burst_of_noise_gets_past_full_scale(graph):
    random, tone = np.random.default_rng(0), Tone(1)
    tone.spoil = lambda x: random.uniform(-1, 1, x.shape) ** 9 * 10 ** random.uniform(-2, 1.9)
    graph.add_instrument(tone).gain = 4
    assert 0.9 < abs(listen(graph, 2000)).max() < 1 and not graph.status()["sound_resets"]


def _one_bad_sample(value):
    return lambda x: np.where(np.arange(BLOCK) == 100, value, x)


@pytest.mark.parametrize(
    "spoil",
    [*map(_one_bad_sample, (np.nan, np.inf, -1e9)), lambda x: x[:, :7], lambda x: 1 / 0],
)
def test_a_sound_that_goes_bad_is_reset_alone(graph, spoil):
    bad = Tone(0.25, 0)
    channels = graph.add_instrument(bad), graph.add_instrument(Tone(0.5, 0))
    listen(graph, 1)
    bad.spoil = spoil
    fading, after = listen(graph, 2)[0].reshape(2, -1)
    assert 0.5 < fading.min() < 0.52 and abs(np.diff(fading, prepend=0.75)).max() < 0.003
    assert (after == 0.75).all() and graph.status()["sound_resets"] == 1
    assert channels[0].state.endswith("and was reset") and channels[1].state == "ok"


def test_a_synth_with_a_nan_in_its_reverb_plays_again(graph):
    channel = graph.add_synth("keys")
    channel.instrument._synth._oscillators.reverb.lines[0, 0, 500] = np.nan
    assert np.isfinite(listen(graph, 20)).all() and channel.state == "went bad and was reset"
    channel.send(on(60, 0, 100))
    assert listen(graph, 20)[0].std() > 0.02 and channel.resets == 1


def test_pan_outputs_and_gain_glide(graph):
    channel = graph.add_instrument(Tone(0.5, 0))
    listen(graph, 1)
    channel.outputs, channel.pan, channel.gain = (4, 3), -1, 0.5
    sound = listen(graph, 40)
    np.testing.assert_allclose(sound[:, -1], [0, 0, 0, 0.25 * 2**0.5], atol=1e-6)
    assert abs(np.diff(sound)).max() < 0.002
    with pytest.raises(PyonmfError, match="output 5 is not open"):
        channel.outputs = [5]


def test_steps_run_before_and_after_the_sound_until_undone(graph):
    seen = []
    graph.add_instrument(Tone(0.5, 0))
    undo_late = graph.add_late_step(lambda: seen.append(graph.output[0, 0]))
    undo = graph.add_step(lambda: (seen.append(graph.output[0, 0]), undo()))
    listen(graph, 2)
    undo_late()
    listen(graph, 1)
    assert seen == [0, 0.5, 0.5]


def test_offline_gives_the_same_bytes_twice_and_leaves_the_monitored_file_out():
    soundfile.write("in.wav", np.full(1000, 0.5), RATE)

    def run():
        with AudioGraph(Audio(file=Path("in.wav")), [0], outputs=2, offline=True) as graph:
            graph.add_monitor(0)
            assert graph._exchange(None)[0, -1] == pytest.approx(0.3) and not graph.output.any()
            graph.add_noise()[0].playing = True
            graph.add_synth("pad").send(on(60))
            assert [graph.process() for _ in range(5)] == [True] * 3 + [False] * 2
            return listen(graph, 50).tobytes()

    assert run() == run()


def test_a_steps_error_on_the_audio_thread_is_raised_by_poll():
    with AudioGraph(Audio("none"), []) as graph:
        graph.add_step(lambda: 1 / 0)
        graph.start()
        with pytest.raises(PyonmfError, match="ZeroDivisionError"):
            wait_for(lambda: not graph.poll())


@pytest.mark.parametrize(
    ("rate", "frames"), [(48000, 100), (48000, 1024), (44100, 256), (96000, 64), (47999, 500)]
)
def test_a_tone_crosses_the_edge_and_back_at_any_rate_and_block(rate, frames):
    inside = []
    adapter = Adapter(lambda x: inside.append(x[0].copy()) or x.copy(), (1, 1, BLOCK), RATE, rate)
    tone = 0.5 * np.sin(2 * np.pi * 5000 * np.arange(frames * (2 * rate // frames)) / rate)
    back = [adapter.exchange(block) for block in tone.astype("f").reshape(-1, 1, frames)]
    assert {block.shape for block in back} == {(1, frames)} and adapter.delay_s < 0.006
    for sound in (np.concatenate(inside)[-RATE:], np.hstack(back)[0, -rate:]):
        spectrum = 2 * abs(np.fft.rfft(sound)) / len(sound)
        assert spectrum[5000] == pytest.approx(0.5, rel=0.002) and np.sort(spectrum)[-2] < 5e-4
