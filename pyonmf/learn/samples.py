"""Folders of single notes: their names read, and checked against their sound."""

import functools
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.dsp.frontend import settled_tuning_hz
from pyonmf.errors import PyonmfError
from pyonmf.events import NOTE_NAME, key_name, parse_key
from pyonmf.io.audio import read_audio, resampled
from pyonmf.io.audio_kinds import audio_among
from pyonmf.io.files import PathLike
from pyonmf.learn.pitch import key_scores, onset_index, sounds_like, treble_cents

Report = Callable[[str], None]
_LONGEST_S = 30.0
_SHORTEST_S = 0.15
_TOP_OCTAVE, _FLATTEST_CENTS = 97, -42
_NAME = re.compile(rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-G])){NOTE_NAME}(?!\d)")


@dataclass(frozen=True)
class Sample:
    """One note. `read` gives (audio from its onset, rate), so that only one need be in memory."""

    pitch: int
    read: Callable[[], tuple[Array, int]]
    group: str = ""  # samples of one instrument
    name: str = ""
    tuning_hz: float = 440.0

    def audio(self, rate: int, pitch: int, seconds: float) -> Array:
        """The start of the note, transposed to `pitch` at A = 440 Hz."""
        audio, own_rate = self.read()
        speed = own_rate * 2 ** ((pitch - self.pitch) / 12) * 440 / self.tuning_hz
        return resampled(audio[: round(seconds * speed)], speed, rate)

    def treble_cents(self) -> float:
        """For a high note: how sharp it is, in its instrument's tuning."""
        audio, rate = self.read()
        return treble_cents(audio, rate * 440 / self.tuning_hz, self.pitch)


def held_sample(pitch: int, audio: Array, rate: int, group: str = "") -> Sample:
    return Sample(pitch, lambda: (audio, rate), group)


def tuned(samples: Sequence[Sample]) -> list[Sample]:
    """The samples of one instrument, with the tuning that the engine would hear in them."""
    front = FRONT_ENDS["low-delay"]
    middle = sorted(samples, key=lambda sample: abs(sample.pitch - 64))[: 1 + len(samples) // 2]
    audio = [sample.audio(front.rate, sample.pitch, 0.4) for sample in middle[:48][::-1]]
    hz = settled_tuning_hz(front, np.concatenate(audio))
    return [replace(sample, tuning_hz=hz) for sample in samples]


def named_keys(stems: Sequence[str]) -> list[int | None]:
    """The key in each file name: a note name or, in a folder without them, a MIDI number.

    Where names hold several candidates, the place that varies most is taken for the key.
    """
    readings = []
    for pattern in (_NAME, re.compile(r"\d+")):
        found = [[m[0] for m in pattern.finditer(unicodedata.normalize("NFC", s))] for s in stems]
        for place in (-1, -2, -3, 0, 1, 2):
            readings.append([_key(f[place]) if -len(f) <= place < len(f) else None for f in found])
    names, numbers = readings[:6], readings[6:]

    def variety(keys: list[int | None]) -> int:
        return len(set(keys) - {None})

    by_name, by_number = max(names, key=variety), max(numbers, key=variety)
    if variety(by_name) and 2 * variety(by_name) >= variety(by_number):
        return by_name
    return [number if name is None or variety(by_name) == 1 else name
            for name, number in zip(by_name, by_number, strict=True)]  # fmt: skip


def _key(text: str) -> int | None:
    try:
        pitch = parse_key(text)
    except ValueError:
        return None
    return None if text.isdigit() and pitch < 12 else pitch


def _read_note(path: Path, channel: int | None) -> tuple[Array, int]:
    audio, rate = read_audio(path, channel, _LONGEST_S)
    audio = audio[onset_index(audio, rate) :]
    if len(audio) < _SHORTEST_S * rate or np.ptp(audio) < 1e-5:
        raise PyonmfError(f"{path}: silent, or shorter than {_SHORTEST_S} s: record it again")
    return audio, rate


def _without_flat_top(samples: list[Sample], report: Report) -> list[Sample]:
    """The top octave is tuned sharp, so a note there that is far flat is the key below."""
    kept = []
    for sample in samples:
        if sample.pitch >= _TOP_OCTAVE and sample.treble_cents() < _FLATTEST_CENTS:
            named, sound = key_name(sample.pitch), key_name(sample.pitch - 1)
            path = Path(sample.group, sample.name)
            report(f"skipped {path}: named {named} but sounds like {sound}")
        else:
            kept.append(sample)
    return kept


def _read_group(paths: list[Path], channel: int | None, report: Report) -> list[Sample]:
    folder, heard = paths[0].parent, []
    read = functools.lru_cache(8)(_read_note)
    for path, pitch in zip(paths, named_keys([path.stem for path in paths]), strict=True):
        try:
            if pitch is None:
                raise PyonmfError(f"{path}: no key in its name: name it like C4.wav or 60.wav")
            heard.append((path, pitch, key_scores(*read(path, channel))))
        except PyonmfError as error:
            report(f"skipped {error}")
    votes = Counter(int(np.argmax(scores)) - pitch for _, pitch, scores in heard)
    shift = max((0, 12, -12, 24, -24), key=lambda octaves: votes[octaves])
    if 2 * votes[shift] <= len(heard):
        shift = 0
    if shift:
        way = "low" if shift > 0 else "high"
        report(f"{folder}: the names are {abs(shift) // 12} octave {way}; going by the sound")
    samples = []
    for path, named, scores in heard:
        pitch = named + shift
        if 0 <= pitch < 128 and sounds_like(scores, pitch):
            reader = functools.partial(read, path, channel)
            samples.append(Sample(pitch, reader, str(folder), path.name))
        else:
            sound = key_name(int(np.argmax(scores)))
            report(f"skipped {path}: named {key_name(pitch)} but sounds like {sound}")
    if not samples:
        return []
    samples = _without_flat_top(tuned(samples), report)
    if not samples:
        return []
    keys = sorted({sample.pitch for sample in samples})
    report(
        f"{folder}: {len(samples)} notes on {len(keys)} keys, {key_name(keys[0])} to "
        f"{key_name(keys[-1])}, A = {samples[0].tuning_hz:.1f} Hz"
    )
    return samples


def sample_files(folder: PathLike) -> list[list[Path]]:
    """The audio files in a folder and in each folder below it. Hidden ones are passed over."""
    groups = []
    for parent, children, names in os.walk(folder):
        children[:] = sorted(c for c in children if not c.startswith((".", "__MACOSX")))
        groups.append(audio_among(Path(parent, name) for name in names))
    return [group for group in groups if group]


def read_samples(folder: PathLike, report: Report, channel: int | None = None) -> list[Sample]:
    samples = [s for paths in sample_files(folder) for s in _read_group(paths, channel, report)]
    if not samples:
        raise PyonmfError(
            f"{folder}: no usable notes: give a folder of single notes named like C4.wav or 60.wav"
        )
    return samples
