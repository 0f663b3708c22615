import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import RATE, need, pitches, prelude_notes

from pyonmf import PyonmfError, transcribe
from pyonmf.io.audio import read_audio, resampled

WANTED = pitches(prelude_notes()[:12])


@pytest.fixture
def audio(clip):
    return read_audio(clip)[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[("a.wav", {"subtype": s}) for s in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
        ("a.wav", {"format": "WAVEX"}),
        ("a.wav", {"format": "RF64"}),
        *[(name, {}) for name in ("a.aiff", "a.flac", "a.ogg", "a.mp3", "Prélude n° 1.WAV")],
    ],
)
def test_formats(audio, name, options):
    soundfile.write(name, audio, RATE, **options)
    found = transcribe(name)
    assert pitches(found) == WANTED and found[0].start_time_s == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("rate", [8000, 37801, 96000, 192000])
def test_rates(audio, rate):
    soundfile.write("a.wav", resampled(audio, RATE, rate), rate)
    assert pitches(transcribe("a.wav")) == WANTED


@pytest.mark.parametrize("gains", [(1, 0), (0, 1), (1, -1), (0, 0, 0, 1, 0, 0)])
def test_silent_or_opposed_channels(audio, gains):
    soundfile.write("a.wav", np.outer(audio, gains), RATE)
    np.testing.assert_allclose(abs(read_audio("a.wav")[0]), abs(audio), atol=1e-4)


def test_a_channel_can_be_chosen(audio):
    soundfile.write("a.wav", np.outer(audio, (0, 1)), RATE)
    assert not transcribe("a.wav", channel=1) and pitches(transcribe("a.wav", channel=2)) == WANTED
    with pytest.raises(PyonmfError, match="no channel 3: use 1 to 2"):
        transcribe("a.wav", channel=3)


@pytest.mark.parametrize("size", [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\0\x10\0\0"])
def test_a_header_left_unfinished(clip, audio, size):
    data = bytearray(clip.read_bytes())
    data[4:8] = data[40:44] = size
    Path("a.wav").write_bytes(data)
    np.testing.assert_array_equal(read_audio("a.wav")[0], audio)


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.mp3"])
def test_a_truncated_file_gives_what_it_has_and_says_so(audio, name):
    soundfile.write(name, audio, RATE)
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size * 2 // 3])
    with pytest.warns(UserWarning, match="cut short"):
        assert pitches(transcribe(name))[:5] == WANTED[:5]


def test_empty_short_and_foreign_files():
    soundfile.write("short.wav", np.zeros(3), RATE)
    assert transcribe("short.wav") == []
    soundfile.write("header.wav", np.zeros(0), RATE)
    Path("empty.wav").touch()
    Path("text.wav").write_text("not audio at all")
    causes = {
        "header": "no samples",
        "empty": "empty",
        "text": "not readable",
        "gone": "cannot be read",
    }
    for name, cause in causes.items():
        with pytest.raises(PyonmfError, match=rf"{name}\.wav: .*{cause}"):
            transcribe(f"{name}.wav")


def test_m4a_needs_ffmpeg(clip, monkeypatch):
    need("ffmpeg")
    subprocess.run(["ffmpeg", "-v", "error", "-i", clip, "a.m4a"], check=True)
    assert pitches(transcribe("a.m4a")) == WANTED
    monkeypatch.setenv("PATH", "")
    with pytest.raises(PyonmfError, match="need ffmpeg"):
        transcribe("a.m4a")
