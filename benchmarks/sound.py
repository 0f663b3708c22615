"""An hour of piano through the synths and the example scripts, with the sound checked.

The hour is the recordings of real pianos in turn, or with --whole the whole pieces rendered by
FluidSynth. It begins and ends with the same recording, so the last minute should be as the first.
"""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import yaml

from benchmarks.common import PIANO_SETS, parser_for, show
from pyonmf import Performance, Setup
from pyonmf.arrays import Array
from pyonmf.io.audio import read_audio, resampled
from pyonmf.resources import shipped
from pyonmf.settings import SYNTHS

_SCRIPTS = ("notein", "harmoniser", "improviser")
_FIRST = "piano/human/Chopin_Op028-04.flac"
_MOST_HARMONY_DRIFT = 0.1
_MOST_DRIFT_DB = 6.0


def _read(path: Path, rate: int) -> Array:
    audio = resampled(*read_audio(path), rate)
    return np.asarray(0.5 * audio / abs(audio).max())


def _pieces(data: Path, soundfont: Path | None, folder: Path, rate: int) -> Iterator[Array]:
    if not soundfont:
        paths = [path for name in PIANO_SETS for path in sorted(data.glob(f"piano/{name}/*.flac"))]
        yield from (_read(path, rate) for path in itertools.cycle(paths))
    for midi in itertools.cycle(sorted(data.glob("whole/*/performance.mid"))):
        options = ["-ni", "-r", "22050", "-g", "0.5", "-F", str(folder / "piece.wav")]
        subprocess.run(
            ["fluidsynth", *options, str(soundfont), midi], check=True, capture_output=True
        )
        yield _read(folder / "piece.wav", rate)


def _write_hour(path: Path, first: Array, pieces: Iterator[Array], minutes: int, rate: int) -> int:
    """Gives the frame at which `first` comes again."""
    with soundfile.SoundFile(path, "w", rate, 1, "PCM_16") as file:
        file.write(first)
        while file.frames < (minutes - 1) * 60 * rate:
            file.write(next(pieces))
        file.write(np.zeros(2 * rate))
        again = int(file.frames)
        file.write(first)
    return again


def _chroma(audio: Array, rate: int) -> Array:
    """Seconds x pitch classes, of unit length."""
    seconds = audio[: len(audio) // rate * rate].reshape(-1, rate)
    hz = np.arange(100, 2000)
    power = abs(np.fft.rfft(seconds * np.hanning(rate)))[:, hz] ** 2
    chroma = np.sqrt(power @ np.eye(12)[np.round(12 * np.log2(hz / 440)).astype(int) % 12])
    return np.asarray(chroma / (np.linalg.norm(chroma, axis=1, keepdims=True) + 1e-12))


def _check(name: str, path: Path, channel: int, first: Array, again: int) -> bool:
    """Harmony is the mean cosine between the input's pitch classes and the sound's."""
    rate = soundfile.info(path).samplerate
    peaks = [
        abs(block[:, channel]).max() for block in soundfile.blocks(path, 1 << 20, dtype="float32")
    ]
    early, late = (
        soundfile.read(path, len(first), start, dtype="float32")[0][:, channel]
        for start in (0, again)
    )
    for minute in (early, late):  # a script may mix the input in, which would hide a dead synth
        minute -= first * (minute @ first) / (first @ first)
    early_db, late_db = (20 * np.log10(minute.std() + 1e-12) for minute in (early, late))
    early_harmony, late_harmony = (
        (_chroma(minute, rate) * _chroma(first, rate)).sum(axis=1).mean()
        for minute in (early, late)
    )
    figures = {
        "minutes": (again + len(first)) / rate / 60,
        "peak": np.max(peaks),
        "first minute dBFS": early_db,
        "last minute dBFS": late_db,
        "first harmony": early_harmony,
        "last harmony": late_harmony,
    }
    is_level = abs(late_db - early_db) < _MOST_DRIFT_DB
    is_in_tune = abs(late_harmony - early_harmony) < _MOST_HARMONY_DRIFT
    good = bool(np.max(peaks) < 0.999 and is_level and is_in_tune)
    show(f"{name}, {'good' if good else 'BAD'}", figures)
    return good


def _play_routes(routes: list[str], folder: Path, first: Array, again: int) -> list[bool]:
    """Each has an output of its own."""
    plans = {f"r{n}": yaml.safe_load(text) | {"outputs": [n]} for n, text in enumerate(routes, 1)}
    plans["sound"] = {"record": "sound.wav", "of": "output"}
    setup = Setup({"audio": {"file": "hour.wav"}, "routes": plans}, folder)
    performance = Performance(setup, offline=True)
    performance.run()
    resets = performance.status()["sound_resets"]
    print(f"{resets} sounds went bad")
    checks = [_check(text, folder / "sound.wav", n, first, again) for n, text in enumerate(routes)]
    (folder / "sound.wav").unlink()
    return [not resets, *checks]


def _play_script(name: str, folder: Path, first: Array, again: int) -> bool:
    command = [sys.executable, str(shipped("patches") / f"{name}.py"), "hour.wav"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    good = _check(f"{name}.py", folder / f"{name}.wav", 0, first, again)
    (folder / f"{name}.wav").unlink()
    return good


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--rate", type=int, default=44100)
    parser.add_argument("--whole", type=Path, metavar="SOUNDFONT")
    parser.add_argument(
        "--route", action="append", default=[], help="only this, such as 'synth: pad'"
    )
    parser.add_argument("--script", action="append", default=[], choices=_SCRIPTS, help="only this")
    arguments = parser.parse_args()
    routes, scripts = arguments.route, arguments.script
    if not (routes or scripts):
        routes = [f"synth: {name}" for name in SYNTHS]
        scripts = _SCRIPTS
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        first = _read(arguments.data / _FIRST, arguments.rate)
        pieces = _pieces(arguments.data, arguments.whole, folder, arguments.rate)
        again = _write_hour(folder / "hour.wav", first, pieces, arguments.minutes, arguments.rate)
        checks = _play_routes(routes, folder, first, again) if routes else []
        checks += [_play_script(name, folder, first, again) for name in scripts]
    sys.exit(not all(checks))


if __name__ == "__main__":
    main()
