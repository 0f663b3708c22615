"""The sound of a saved memory: a zip file beside its MIDI file.

It holds `index.json` and the reels `0.flac`, `1.flac` and so on. The index has `version`, `peaks`
with the true level of each reel's full scale, and `slices` with a row for each slice that has
sound: its time in the MIDI file in seconds, its top key, its reel, and the frames there at which it
begins and ends. Slices are found again by time and key, so an edit costs only those that it moves.
"""

import io
import json
import math
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.improvise.midi_file import saved_onsets_s
from pyonmf.improvise.reel import BEFORE_S, Reel
from pyonmf.improvise.slices import Slices
from pyonmf.io.audio import HIGHEST_RATE, LOWEST_RATE
from pyonmf.io.files import PathLike, open_input

VERSION = 1
MOST_LOADED_S = 2 * 3600  # of sound in a file, and in a corpus
_INDEX = "index.json"
_MOST_INDEX_BYTES = 4 << 20
_MOST_FRAMES = MOST_LOADED_S * 96000
_WITHIN_S = 0.003  # a slice's time, after the rounding to MIDI's ticks
_CHUNK = 1 << 16  # frames that are converted at once, so that other threads are not kept waiting


def sound_path(midi_path: PathLike) -> Path:
    return Path(midi_path).with_suffix(".sound.zip")


def _flac(reel: Reel, start: int, stop: int) -> tuple[bytes, float]:
    """These frames at full scale, and their true peak."""
    chunks = [(first, min(first + _CHUNK, stop)) for first in range(start, stop, _CHUNK)]
    peak = max(1e-9, *(float(abs(reel.read(*chunk)).max()) for chunk in chunks))
    data = io.BytesIO()
    with soundfile.SoundFile(data, "w", reel.rate, 1, "PCM_16", format="FLAC") as flac:
        for chunk in chunks:
            flac.write(np.rint(reel.read(*chunk) * (32767 / peak)).astype(np.int16))
    return data.getvalue(), peak * 32768 / 32767


def write_sound(file: IO[bytes], slices: Slices) -> None:
    """Of each reel, only the part that `slices` use is written."""
    times_s = saved_onsets_s(slices)
    index: dict[str, Any] = {"version": VERSION, "peaks": [], "slices": []}
    with zipfile.ZipFile(file, "w") as archive:
        for reel in slices.reels.values():
            places = np.flatnonzero(slices.rows["reel"] == reel.number)
            if not len(places):
                continue
            onsets = slices.rows["frame"][places].tolist()
            ends = [max(min(reel.end_of(onset), reel.length), onset + 1) for onset in onsets]
            start = min(onsets) - round(BEFORE_S * reel.rate)
            data, peak = _flac(reel, start, max(ends))
            number = len(index["peaks"])
            archive.writestr(zipfile.ZipInfo(f"{number}.flac"), data)
            index["peaks"].append(peak)
            for place, onset, end in zip(places, onsets, ends, strict=True):
                key = int(slices.rows["high"][place])
                row = [round(times_s[place], 5), key, number, onset - start, end - start]
                index["slices"].append(row)
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index), zipfile.ZIP_DEFLATED)


def _read_index(archive: zipfile.ZipFile, path: Path) -> tuple[list[float], Array]:
    with archive.open(_INDEX) as file:
        index = json.loads(file.read(_MOST_INDEX_BYTES))
    if index["version"] > VERSION:
        raise PyonmfError(f"{path}: this was saved by a later pyonmf: upgrade, or move it away")
    peaks = [float(peak) for peak in index["peaks"]]
    rows = np.array(index["slices"], float).reshape(len(index["slices"]), 5)
    if not (all(0 < peak < 1e6 for peak in peaks) and np.isfinite(rows).all()):
        raise ValueError("a number is out of range")
    return peaks, rows


def _read_reels(archive: zipfile.ZipFile, peaks: list[float]) -> list[Reel]:
    reels = []
    frames = 0
    for number, peak in enumerate(peaks):
        with archive.open(f"{number}.flac") as member:
            data = io.BytesIO(member.read(2 * _MOST_FRAMES))
        with soundfile.SoundFile(data) as flac:
            frames += flac.frames
            is_sound = flac.channels == 1 and LOWEST_RATE <= flac.samplerate <= HIGHEST_RATE
            if not is_sound or frames > _MOST_FRAMES:
                raise ValueError("a reel is not as it was written")
            reels.append(Reel(flac.read(dtype="int16"), flac.samplerate, peak))
    return reels


def _attach(slices: Slices, onsets_s: Array, reels: list[Reel], index: Array) -> int:
    """Gives how many rows of the index have found their slice."""
    found = 0
    for time_s, key, number, onset, end in index.tolist():
        if not (0 <= number < len(reels) and 0 <= onset < end <= reels[int(number)].length):
            raise ValueError("a slice lies outside its reel")
        reel = reels[int(number)]
        reel.cut(int(onset))
        reel.cut(int(end))
        place = min(int(onsets_s.searchsorted(time_s - _WITHIN_S)), len(onsets_s) - 1)
        row = slices.rows[place]
        if math.isclose(onsets_s[place], time_s, abs_tol=_WITHIN_S) and row["high"] == key:
            row["reel"] = reel.number
            row["frame"] = onset
            slices.reels[reel.number] = reel
            found += 1
    return found


def read_sound(path: Path, slices: Slices, onsets_s: list[float]) -> None:
    """Give `slices`, which begin at `onsets_s` in their MIDI file, their sound from `path`."""
    damage = (zipfile.BadZipFile, zlib.error, soundfile.SoundFileError, OSError, EOFError)
    with open_input(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                peaks, index = _read_index(archive, path)
                found = _attach(slices, np.array(onsets_s), _read_reels(archive, peaks), index)
        except PyonmfError:
            raise
        except (*damage, KeyError, TypeError, ValueError, RuntimeError):
            raise PyonmfError(
                f"{path}: not readable as a memory's sound (it is damaged): copy it again, or "
                "move it away to load the notes alone"
            ) from None
    if found < 0.95 * len(index):  # ticks may move a note into its neighbour's chord
        warnings.warn(
            f"{path}: {len(index) - found} of its {len(index)} slices are no longer in the MIDI "
            "file; notes that were changed will take the nearest sound",
            PyonmfWarning,
            stacklevel=2,
        )
