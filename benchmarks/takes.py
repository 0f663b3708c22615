"""Recordings with a score and true times, for the benchmark of following."""

import csv
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import Note
from pyonmf.io.audio import read_audio, write_audio
from pyonmf.io.midi import write_midi
from pyonmf.io.notes import read_notes
from pyonmf.io.score import Score, read_score

FLUID = "/usr/share/sounds/sf2/FluidR3_GM.sf2"
RECOVERY_S = 4.0
_LENGTH_S, _JUMP_BARS = 120, 8
_CHORD_S = 0.15  # an ensemble's onsets within this of the first are one chord
_VALUES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16])  # quarters


class Take(NamedTuple):
    score: Path
    audio: Array
    rate: int
    beats: Array  # [quarter, true time]
    part: str | None = None  # the player's


def _beats(folder: Path, length_s: float) -> Array:
    with open(folder / "beats.csv") as file:
        rows = [(float(r["score_quarter"]), float(r["time_s"])) for r in csv.DictReader(file)]
    return np.transpose([row for row in rows if row[1] < length_s])


def _render(performance: Path, spoiled: float, cache: Path) -> Path:
    """The first two minutes. Of the notes, `spoiled` are dropped or moved by a key or two."""
    sound = cache / f"{performance.parent.name}-{spoiled}.flac"
    if sound.exists():
        return sound
    rng, track, moved = np.random.default_rng(0), mido.MidiTrack(), {}
    now_s, tick = 0.0, 0
    for message in mido.MidiFile(performance):
        now_s += message.time
        if message.is_meta or now_s > _LENGTH_S:
            continue
        if message.type in ("note_on", "note_off"):
            if message.type == "note_on" and message.velocity:
                wrong = rng.choice([-2, -1, 1, 2, 999, 999, 999, 999])
                moved[message.note] = message.note + int(wrong) * (rng.random() < spoiled)
            if moved.get(message.note, 999) > 127:
                continue
            message.note = moved[message.note]
        track.append(message.copy(time=round(now_s * 1920) - tick))
        tick = round(now_s * 1920)
    track += [mido.Message("control_change", channel=c, control=120) for c in range(16)]
    mido.MidiFile(ticks_per_beat=960, tracks=[track]).save(cache / "take.mid")
    command = ["fluidsynth", "-ni", "-r", "44100", "-g", "0.5", "-F", cache / "take.wav", FLUID]
    subprocess.run([*map(str, command), str(cache / "take.mid")], check=True, capture_output=True)
    write_audio(sound, read_audio(cache / "take.wav")[0][: _LENGTH_S * 44100], 44100)
    return sound


def takes(data: Path, name: str, cache: Path, spoiled: float = 0) -> Iterator[Take]:
    for folder in sorted((data / "follow" / name).iterdir()):
        if name == "asap":
            audio, rate = read_audio(_render(folder / "performance.mid", spoiled, cache))
        else:
            audio, rate = read_audio(data / "piano" / f"{folder.name.replace('--', '/')}.flac")
        yield Take(folder / "score.mid", audio, rate, _beats(folder, len(audio) / rate))


def whole_takes(data: Path, cache: Path) -> Iterator[Take]:
    """Whole performances, rendered at 22.05 kHz, with the time of every written onset."""
    for folder in sorted((data / "whole").iterdir()):
        sound = cache / f"{folder.name}.wav"
        if not sound.exists():
            command = ["fluidsynth", "-ni", "-r", "22050", "-g", "0.5", "-F", sound, FLUID]
            command.append(folder / "performance.mid")
            subprocess.run(list(map(str, command)), check=True, capture_output=True)
        onsets = np.loadtxt(folder / "onsets.csv", delimiter=",", skiprows=1).T
        onsets[0] += read_score(folder / "score.mxl").starts[0]  # they count from the first note
        yield Take(folder / "score.mxl", *read_audio(sound), onsets)


def _notate(notes: list[Note], together_s: float, path: Path) -> Array:
    """Write a score of plain note values, in which the usual interval is a quarter at 120.

    Gives [quarter, median onset] for its chords.
    """
    chords: list[list[Note]] = []
    for note in sorted(notes, key=lambda note: note.start_time_s):
        if not chords or note.start_time_s > chords[-1][0].start_time_s + together_s:
            chords.append([])
        chords[-1].append(note)
    times_s = np.array([np.median([note.start_time_s for note in chord]) for chord in chords])
    ratios = np.diff(times_s) / np.median(np.diff(times_s))
    quarters = np.cumsum([0, *_VALUES[np.argmin(abs(np.log(ratios[:, None] / _VALUES)), 1)], 1])
    written = []
    for index, chord in enumerate(chords):
        for note in chord:
            end = max(index + 1, int(np.searchsorted(times_s, note.end_time_s - _CHORD_S)))
            written.append(Note(quarters[index] / 2, quarters[end] / 2, note.pitch_midi))
    write_midi(path, written)
    return np.array([quarters[:-1], times_s])


def labelled_takes(data: Path, name: str, cache: Path) -> Iterator[Take]:
    """`name` is "chorales" or a family of solo/. They come with no score, so one is made."""
    folder = data / "ensemble" if name == "chorales" else data / "solo" / name
    together_s = {"chorales": _CHORD_S, "guitar": _CHORD_S / 2}.get(name, 0.0)
    for path in sorted(folder.glob("*.flac")):
        score = cache / f"{path.stem}.mid"
        onsets = _notate(read_notes(path.with_suffix(".csv")), together_s, score)
        yield Take(score, *read_audio(path), onsets)


def rewritten(take: Take, speed: float, cache: Path) -> Take:
    """With a score of one tempo, such that the player's is on average `speed` times that."""
    (quarters, times_s), file = take.beats, mido.MidiFile(take.score)
    tempo = round(1e6 * speed * np.ptp(times_s) / np.ptp(quarters))
    for track in file.tracks:
        track[:] = [m.copy(tempo=tempo) if m.type == "set_tempo" else m for m in track]
    file.tracks[0].insert(0, mido.MetaMessage("set_tempo", tempo=tempo))
    file.save(cache / "rewritten.mid")
    return take._replace(score=cache / "rewritten.mid")


def _onsets(score: Score, quarter: float, length: float) -> set[tuple[float, int]]:
    inside = (score.starts >= quarter - 1e-3) & (score.starts < quarter + length - 1e-3)
    return set(zip(np.round(score.starts[inside] - quarter, 2), score.pitches[inside], strict=True))


def _is_repeat(score: Score, quarter: float, length: float) -> bool:
    """Whether nine tenths of the passage's notes also stand at another bar or half-bar."""
    own, starts = _onsets(score, quarter, length), score.bars[0]
    places = np.concatenate([starts, (starts[1:] + starts[:-1]) / 2])
    others = (_onsets(score, place, length) for place in places if abs(place - quarter) > 0.1)
    return any(len(own & other) >= 0.9 * len(own) for other in others)


def jumps(take: Take, far: int = _JUMP_BARS) -> Iterator[tuple[Take, float]]:
    """Takes spliced at a bar line to one `far` bars on or back, and the time of the splice."""
    score, (quarters, times_s) = read_score(take.score), take.beats
    bars = score.bars[0][(score.bars[0] >= quarters[0]) & (score.bars[0] <= quarters[-1])]
    bars_s = np.interp(bars, quarters, times_s)
    usable = int(np.sum(bars_s < times_s[-1] - 9)) - far
    for first in sorted(set(np.linspace(2, usable - 1, 4).astype(int))) if usable > 2 else ():
        for leave, land in ((first, first + far), (first + far, first)):
            length = np.interp(bars_s[land] + RECOVERY_S, times_s, quarters) - bars[land]
            if not _is_repeat(score, bars[land], length):
                cut, resume = (round((bars_s[i] - 0.03) * take.rate) for i in (leave, land))
                audio = np.append(take.audio[:cut], take.audio[resume : resume + 8 * take.rate])
                beats = np.array([quarters, times_s + (cut - resume) / take.rate])
                yield take._replace(audio=audio, beats=beats), cut / take.rate
