"""Compressed, streamed, joined and damaged audio, against ffmpeg's decode of the whole file."""

import contextlib
import subprocess
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import need

from pyonmf import PyonmfError
from pyonmf.io.audio import AudioFile, read_audio

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::pyonmf.errors.PyonmfWarning")]
TAG = b"ID3\3\0\0\0\0\1\0" + bytes(128)
OLD_TAG = b"TAG" + b"a title".ljust(125)


@pytest.fixture(autouse=True)
def source():
    """Noise, then a tone that needs few bits, so that the first frames mislead about the length."""
    need("ffmpeg")
    sound = 0.3 * np.sin(np.arange(88200)[:, None] * [0.05, 0.08])
    sound[:9000] = np.random.default_rng(0).uniform(-0.3, 0.3, (9000, 2))
    soundfile.write("in.wav", sound, 44100)


def ffmpeg(words):
    command = ["ffmpeg", "-v", "quiet", "-y", *words.split()]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def encoded(options):
    """The last word is the file's name, or - for a pipe."""
    data = ffmpeg(f"-i in.wav {options}")
    return data or Path(options.split()[-1]).read_bytes()


def decoded(data, monkeypatch=None):
    """Under a name that says nothing; with `monkeypatch`, on a machine with no ffmpeg."""
    Path("take").write_bytes(data)
    with monkeypatch.context() if monkeypatch else contextlib.nullcontext() as patch:
        if patch:
            patch.setenv("PATH", "")
        with AudioFile("take") as file:
            return np.concatenate(list(file.columns())), file.rate


def check(data, monkeypatch=None):
    found, rate = decoded(data, monkeypatch)
    # ffmpeg's own Opus decoder resamples speech frames otherwise than the reference decoder.
    decoder = "-c:a libopus" * (b"OpusHead" in data[:40])
    whole = np.frombuffer(ffmpeg(f"{decoder} -i take -ar {rate} -f f32le -"), "<f4")
    assert found.size == whole.size and abs(found.ravel() - whole).max() < 2e-4


@pytest.mark.parametrize(
    "options",
    [
        *[
            f"-ar {rate} -q:a {quality} a.mp3"
            for rate, quality in ((8000, 7), (22050, 4), (48000, 0))
        ],
        "-ar 32000 -ac 1 -abr 1 -b:a 48k a.mp3",
        "-b:a 320k -write_id3v1 1 -metadata title=a a.mp3",
        "-q:a 5 -f mp3 -",
        "-ar 16000 -ac 1 -q:a 9 -f mp3 -",
        "a.mp2",
        "-c:a libvorbis -q:a 1 a.ogg",
        "-c:a libopus -b:a 64k -f opus -",
        "-f flac -",
        "-ar 96000 -sample_fmt s32 -f flac -",
        "-f wav -",
        "-f au -",
    ],
)
def test_formats_that_need_no_ffmpeg(options, monkeypatch, capfd):
    check(encoded(options), monkeypatch)
    assert not capfd.readouterr().err


@pytest.mark.parametrize("options", ["-V 2 -p", "-V 6 -t", "-b 32 -m m --resample 11.025"])
def test_lame(options, monkeypatch):
    need("lame")
    subprocess.run(["lame", "--quiet", *options.split(), "in.wav", "a.mp3"], check=True)
    check(Path("a.mp3").read_bytes(), monkeypatch)


@pytest.mark.parametrize(
    "options",
    [
        "-f webm -",
        "-c:a alac a.caf",
        "a.mov",
        "-c:a aac a.3gp",
        "a.aac",
        "a.wma",
        "-c:a flac a.oga",
    ],
)
def test_formats_that_go_to_ffmpeg_or_name_it(options, monkeypatch):
    check(data := encoded(options))
    with pytest.raises(PyonmfError, match="need ffmpeg: install it"):
        decoded(data, monkeypatch)


@pytest.mark.parametrize("between", [b"", TAG, OLD_TAG + TAG + bytes(70)])
def test_joined_mp3(between, monkeypatch, capfd):
    one = encoded("-q:a 4 -id3v2_version 0 a.mp3")
    alone, found = decoded(one)[0], decoded(one + between + one + OLD_TAG, monkeypatch)[0]
    second = np.flatnonzero(abs(found[88200:, 0] - alone[5000, 0]) < 1e-6)[0] + 88200 - 5000
    assert 88200 < second < 88200 + 4 * 1152 and not capfd.readouterr().err
    np.testing.assert_allclose(found[:88200], alone, atol=1e-6)
    np.testing.assert_allclose(found[second + 2000 : second + 88200], alone[2000:], atol=1e-6)


@pytest.mark.parametrize("name", ["a.mp3", "-c:a libvorbis a.ogg", "a.flac", "a.wav"])
def test_joined_files_of_different_rates_and_channels(name, monkeypatch):
    data = encoded(name) + encoded(f"-ar 22050 -ac 1 {name}")
    found, rate = decoded(data, monkeypatch)
    assert rate == 44100 and found.shape == (2 * 88200, 2)
    spectrum = abs(np.fft.rfft(found[-44100:, 1]))
    assert spectrum[round(44100 * 0.05 / 2 / np.pi)] > 0.8 * spectrum.max()


@pytest.mark.parametrize(
    "options",
    [
        *("a.aiff", "a.caf", "a.w64", "-f flac -", "-f mp3 -", "a.mp3", "a.opus", "a.webm"),
        "-movflags faststart a.m4a",
    ],
)
def test_a_cut_is_named(options):
    data = encoded(options)
    with pytest.warns(UserWarning, match="cut short"):
        found, rate = decoded(data[: len(data) * 4 // 5 + 1])
    assert 0.9 < len(found) / rate < 1.9


@pytest.mark.parametrize("options", ["a.flac", "-f flac -", "-f mp3 -", "a.aac"])
def test_reading_goes_on_past_a_hole(options):
    data = bytearray(encoded(options))
    data[len(data) // 2 : len(data) // 2 + 900] = bytes(900)
    with pytest.warns(UserWarning, match="damaged"):
        assert len(decoded(data)[0]) > 65000


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile in.wav\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.aac\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_is_not_followed(text):
    encoded("a.aac")
    Path("list.m3u8").write_text(text)
    assert ffmpeg("-i list.m3u8 -f f32le -")
    with pytest.raises(PyonmfError, match="not readable as audio"):
        read_audio("list.m3u8")


def test_odd_names_and_further_tracks():
    Path("-take 100%d.wav").write_bytes(encoded("-map 0 -map 0 a.mka"))
    with pytest.warns(UserWarning, match="first of its 2 audio tracks"):
        audio, rate = read_audio("-take 100%d.wav")
    assert len(audio) / rate == pytest.approx(2, abs=0.05)


def test_a_decoder_left_half_way_is_ended(monkeypatch):
    encoded("a.m4a")
    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    with AudioFile("a.m4a") as file:
        next(blocks := file.columns())
        assert started[-1].poll() is None
    assert started[-1].poll() is not None and not list(blocks)


@pytest.mark.parametrize("options", ["a.mp2", "a.wv"])
def test_memory_is_flat(options):
    ffmpeg(f"-stream_loop 29 -i in.wav {options}")
    tracemalloc.start()
    with AudioFile(options) as file:
        length = sum(len(block) for block in file.blocks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert length >= 60 * 44100 and peak < 2 << 20


def test_any_damage_gives_sound_or_one_line(monkeypatch):
    files = [encoded(f"-t 0.5 {name}") for name in ("a.mp3", "a.opus", "a.flac", "a.caf")]
    rng, read = np.random.default_rng(0), 0
    for round_ in range(200):
        data = bytearray(files[round_ % 4] * 2)
        for at in rng.integers(0, rng.choice([300, len(data)]), 3):
            data[at : at + rng.integers(3)] = rng.bytes(rng.integers(3))
        try:
            with warnings.catch_warnings(action="ignore"):
                read += len(decoded(data, monkeypatch)[0]) > 0
        except PyonmfError as error:
            assert str(error).startswith("take: ") and "\n" not in str(error)
    assert read > 50
