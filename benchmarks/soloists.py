"""Rendered soloists with other parts, from the scores that come with music21."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.takes import FLUID, Take
from pyonmf.arrays import Array
from pyonmf.events import Note
from pyonmf.io.audio import read_audio
from pyonmf.io.notation import ScoreNote
from pyonmf.io.score import Score, read_score
from pyonmf.io.soundfont import rendered

RATE = 22050
# The file, the soloist's part, their General MIDI program, and semitones from the page.
PIECES = (
    ("weber/concertino_clarinet.mxl", "1", 71, 0),
    ("schumann_robert/opus48no2.mxl", "1", 53, -12),
    ("schubert/Lindenbaum.xml", "1", 68, 0),
    ("handel/rinaldo/Lascia_chio_pianga.mxl", "1", 73, 0),
    ("mozart/k155/movement1.mxl", "1", 40, 0),
    ("mozart/k80/movement1.mxl", "2", 40, 0),
    ("schumann_clara/opus17/movement3.xml", "2", 42, 0),
)
_TRILL_S = 0.08
_GRACE_S = 0.07
_CADENZA_S = 0.17
_SCALE = (0, 2, 4, 5, 7, 9, 11)


def _rubato(score: Score, rng: np.random.Generator) -> Array:
    """[quarters, seconds]: the tempo wanders by about a tenth, and a fermata adds 3 s."""
    quarters = np.arange(0, score.length + 1, 1 / 16)
    wander = np.convolve(rng.normal(size=len(quarters) + 127), np.hanning(128), "valid")
    steps_s = np.diff(score.seconds(quarters)) * np.exp(0.1 * wander[1:] / wander.std())
    for end in {hold.end for hold in score.holds if hold.kind == "fermata" and hold.end}:
        steps_s[min(int(16 * end) - 1, len(steps_s) - 1)] += 3
    return np.array([quarters, 1 + np.cumsum([0, *steps_s])])


def _strikes(note: ScoreNote, start_s: float, end_s: float) -> list[tuple[float, int]]:
    """(time, key) for a note with its ornament."""
    if note.grace:
        return [(start_s - _GRACE_S * note.grace, note.pitch)]
    if not note.ornament or not note.ornament.keys:
        return [(start_s, note.pitch)]
    count = int((end_s - start_s) / _TRILL_S) if note.ornament.kind == "trill" else 3
    keys = (note.pitch, note.ornament.keys[0])
    return [(start_s + _TRILL_S * index, keys[index % 2]) for index in range(max(1, count))]


def _cadenza(pitch: int, start_s: float, end_s: float, rng: np.random.Generator) -> list[int]:
    steps = np.cumsum(rng.choice([-2, -1, -1, 1, 1, 2], int((end_s - start_s) / _CADENZA_S)))
    return [pitch + 12 * (step // 7) + _SCALE[step % 7] for step in np.clip(steps, -4, 7).tolist()]


def _played(score: Score, times: Array, shift: int, rng: np.random.Generator) -> list[Note]:
    notes = []
    held = {hold.end for hold in score.holds if hold.kind == "fermata"}
    for note, own in zip(score.notes, score.players, strict=True):
        start_s, end_s = np.interp([note.start, note.end], *times).tolist()
        strikes = _strikes(note, start_s, end_s)
        if own and note.end in held and not note.grace and len(strikes) == 1:
            keys = _cadenza(note.pitch, start_s + 1, end_s - 0.3, rng)
            strikes += [(start_s + 1 + _CADENZA_S * i, key) for i, key in enumerate(keys)]
        ends_s = [*(time_s for time_s, _ in strikes[1:]), max(end_s, strikes[-1][0] + _GRACE_S)]
        name = "solo" if own else str(note.program)
        late_s = 0.0 if own else rng.normal(0, 0.015)
        for (time_s, key), stop_s in zip(strikes, ends_s, strict=True):
            stop_s -= min(0.05, 0.15 * (stop_s - time_s))
            pitch = key + shift * int(own)
            notes.append(Note(time_s + late_s, stop_s + late_s, pitch, 80, None, name))
    return notes


def _sound(notes: list[Note], program: int, length: int) -> Array:
    """At an RMS of 0.03 while it plays."""
    programs = {
        n.instrument: program if n.instrument == "solo" else int(n.instrument) for n in notes
    }
    with rendered(notes, FLUID, RATE, programs) as path:
        audio = read_audio(path)[0][:length]
    level = np.sqrt(np.mean(audio[abs(audio) > 0.02 * abs(audio).max()] ** 2))
    return np.pad(audio * np.float32(0.03 / level), (0, length - len(audio)))


def soloist_takes(others_db: tuple[float, ...]) -> Iterator[tuple[str, float, Take]]:
    """(name, level, take), with the other parts at each level against the soloist's."""
    spec = find_spec("music21")
    if not spec or not spec.origin:
        raise SystemExit("these scores come with music21: pip install music21")
    for name, part, program, shift in PIECES:
        path = Path(spec.origin).parent / "corpus" / name
        score = read_score(path, part=part)
        rng = np.random.default_rng(0)
        times = _rubato(score, rng)
        notes = _played(score, times, shift, rng)
        length = round(RATE * (times[1, -1] + 1))
        solo = _sound([note for note in notes if note.instrument == "solo"], program, length)
        others = _sound([note for note in notes if note.instrument != "solo"], program, length)
        quarters = np.unique(score.starts[score.players])
        onsets = np.array([quarters, np.interp(quarters, *times)])
        for level_db in others_db:
            audio = solo + np.float32(10 ** (level_db / 20)) * others
            yield name, level_db, Take(path, audio, RATE, onsets, part)
