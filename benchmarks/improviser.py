"""How closely the improviser accompanies, and how long its steps take.

python -m benchmarks.improviser DATA [--audio CACHE] [--roll FILE.png] [--set CONTROL=VALUE]
"""

import contextlib
import itertools
import random
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks.common import parser_for, show
from pyonmf import Improviser, transcribe
from pyonmf.arrays import Array
from pyonmf.events import Note, NoteEvent, pair_events
from pyonmf.improvise.controls import MOST_SLICES
from pyonmf.improvise.memory import Memory
from pyonmf.io.notes import read_notes, write_notes
from pyonmf.settings import DEFAULT_PRESET

TICK_S, LATE_S, FROM_S, WITHIN_S = 0.004, 0.045, 15, 0.03
SETS = {
    "human": "piano/human/*.csv",
    "maps": "piano/maps-*/*.csv",
    "asap": "follow/asap/*/performance.mid",
    "lines": "solo/[svw]*/*[!0].csv",
}
_PRESETS = {"winds": "solo", "strings": "solo", "voice": "voice"}  # by folder


class Take(NamedTuple):
    notes: list[Note]
    slices: list[int]  # where in the memory each that it played came from


def events_of(notes: Sequence[Note]) -> list[NoteEvent]:
    """As they are heard: when they were decided, or else 45 ms late."""
    events = []
    for note in notes:
        pitch, start_s, end_s = note.pitch_midi, note.start_time_s, note.end_time_s
        heard_s = start_s + LATE_S if note.decided_at_s is None else note.decided_at_s
        events.append(NoteEvent(pitch, note.velocity, start_s, heard_s))
        events.append(NoteEvent(pitch, 0, end_s, max(heard_s, end_s + LATE_S)))
    return sorted(events, key=lambda event: event.decided_at_s)


def accompany(notes: Sequence[Note], tail_s: float = 0, **controls: Any) -> Take:
    """Its notes are dated by the tick that gave them out, as a listener would hear them."""
    improviser, waiting = Improviser(**{"mode": "accompany"} | controls), events_of(notes)[::-1]
    end_s, played, slices = max(note.start_time_s for note in notes) + tail_s, [], []
    read = Memory.notes

    def spy(memory: Memory, index: int) -> Any:
        slices.extend([index] * (time_s >= FROM_S))
        return read(memory, index)

    with mock.patch.object(Memory, "notes", spy):
        for time_s in np.arange(0, end_s, TICK_S).tolist():
            while waiting and waiting[-1].decided_at_s <= time_s:
                improviser.hear(waiting.pop())
            played += [
                NoteEvent(e.pitch, e.velocity, time_s, time_s) for e in improviser.play(time_s)
            ]
    return Take(pair_events(played + improviser.stop(end_s)), slices)


def _columns(notes: Sequence[Note]) -> Array:
    rows = [(note.start_time_s, note.pitch_midi, note.velocity) for note in notes]
    return np.array(rows).reshape(-1, 3).T


def in_key(player: Sequence[Note], own_s: Array, own_keys: Array) -> float:
    """The share of notes in a major scale that holds most of the player's last 10 s."""
    times_s, keys, _ = _columns(player)
    scales = np.array([np.roll([1, 0, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1], tonic) for tonic in range(12)])
    inside = []
    for time_s, key in zip(own_s, own_keys.astype(int), strict=True):
        lately = (times_s < time_s) & (times_s > time_s - 10)
        held = scales @ np.bincount(keys[lately].astype(int) % 12, None, 12)
        inside.append(scales[held == held.max(), key % 12].any())
    return float(np.mean(inside))


def figures(player: Sequence[Note], take: Take) -> dict[str, float]:
    times_s, keys, velocities = _columns(player)
    own_s, own_keys, own_velocities = _columns([n for n in take.notes if n.start_time_s >= FROM_S])
    cosines, levels = [], []
    for second in sorted(set(own_s // 1) & set(times_s // 1)):
        theirs, ours = times_s // 1 == second, own_s // 1 == second
        a, b = (np.bincount(k.astype(int) % 12, None, 12) for k in (keys[theirs], own_keys[ours]))
        cosines.append(a @ b / np.linalg.norm(a) / np.linalg.norm(b))
        levels.append((velocities[theirs].mean(), own_velocities[ours].mean()))
    after_s = own_s[:, None] - times_s
    share, *moved = (
        (abs(after_s + by_s).min(axis=1) <= WITHIN_S).mean()
        for by_s in (0, *np.linspace(0.3, 1.3, 41))
    )
    echoes = (after_s >= 0.04) & (after_s <= 0.2) & (own_keys[:, None] == keys)
    ends_s = np.array([note.end_time_s for note in player])
    under = (after_s > -0.06) & (own_s[:, None] + 0.06 < ends_s)
    clashes = under & np.isin((own_keys[:, None] - keys) % 12, (1, 11))
    jumps = sum(b != a + 1 for a, b in itertools.pairwise(take.slices))
    with np.errstate(invalid="ignore"):  # labels with one velocity have no dynamics
        dynamics = np.corrcoef(np.transpose(levels))[0, 1]
    return {
        "harmony": float(np.mean(cosines)),
        "dynamics": float(dynamics),
        "pulse": float((share - np.mean(moved)) / (1 - np.mean(moved))),
        "echo": float(echoes.any(axis=1).mean()),
        "run": len(take.slices) / (jumps + 1),
        "clash": float(clashes.any(axis=1).mean()),
        "key": in_key(player, own_s, own_keys),
        "notes_to_one": len(own_s) / float((times_s >= FROM_S).sum()),
    }


def labels(path: Path) -> list[Note]:
    return [note for note in read_notes(path) if note.start_time_s < 60]


def transcribed(path: Path, cache: Path | None) -> list[Note]:
    """The notes heard in the recording `path`. They are kept in the folder `cache`."""
    kept = cache / path.parent.name / f"{path.stem}.csv" if cache else None
    preset = _PRESETS.get(path.parent.name, DEFAULT_PRESET)
    if kept and not kept.exists():
        write_notes(kept, transcribe(path, preset=preset))
    return read_notes(kept) if kept else transcribe(path, preset=preset)


def measure(paths: Sequence[Path], cache: Path | None, **controls: Any) -> dict[str, float]:
    """Always against the true notes, whatever the improviser was given."""
    rows = []
    for path in paths:
        truth = labels(path)
        if truth[-1].start_time_s > FROM_S + 5:
            heard = transcribed(path.with_suffix(".flac"), cache) if cache else truth
            rows.append(figures(truth, accompany(heard, **controls)))
    known = {name: [row[name] for row in rows if np.isfinite(row[name])] for name in rows[0]}
    return {name: float(np.mean(values)) for name, values in known.items() if values}


@contextlib.contextmanager
def _timed(times_ms: list[float]) -> Iterator[None]:
    began = time.thread_time()
    yield
    times_ms.append(1000 * (time.thread_time() - began))


def _step_times(**controls: Any) -> tuple[list[float], list[float]]:
    """In ms, of the calls that give notes and of those that hear, as a full memory overflows."""
    rng, times_ms, hearing_ms = random.Random(0), list[float](), list[float]()
    improviser, time_s = Improviser(memory=MOST_SLICES, mode="listen"), 0.0
    for count in range(MOST_SLICES + 300):
        if count == MOST_SLICES - 300:
            improviser.set(**controls)
        timed = count >= MOST_SLICES - 300
        with _timed(hearing_ms if timed else []):
            for pitch in rng.sample(range(40, 90), rng.randint(1, 4)):
                improviser.hear(NoteEvent(pitch, rng.randint(40, 90), time_s, time_s))
        ticks = 750 if count % 20 == 0 else rng.choice([30, 60])
        for tick in range(ticks if timed else 2):
            spent_ms: list[float] = []
            with _timed(spent_ms):
                events = improviser.play(time_s + tick * TICK_S)
            times_ms += spent_ms * (timed and any(event.is_on for event in events))
        time_s += ticks * TICK_S
    return times_ms, hearing_ms


def steps(**controls: Any) -> dict[str, float]:
    """Processor time. Each call counts at its best of three, which leaves other programs out."""
    runs = [_step_times(**controls) for _ in range(3)]
    playing_ms, hearing_ms = (np.min(times, axis=0) for times in zip(*runs, strict=True))
    longest_ms = max(playing_ms.max(), hearing_ms.max())
    return {"median_ms": float(np.median(playing_ms)), "longest_ms": float(longest_ms)}


def sparse(notes: Sequence[Note]) -> list[Note]:
    """Three seconds of playing in every seven."""
    return [note for note in notes if note.start_time_s % 7 < 3]


def draw(path: Path, parts: dict[str, tuple[list[Note], float, float]], **controls: Any) -> None:
    from matplotlib.figure import Figure

    figure = Figure((11, 2.9 * len(parts)), layout="constrained")
    for row, (title, (player, start_s, end_s)) in enumerate(parts.items(), 1):
        axes = figure.add_subplot(len(parts), 1, row, xlim=(start_s, end_s), ylabel="MIDI key")
        axes.set_title(title, loc="left")
        partner = accompany([n for n in player if n.start_time_s < end_s], 3, **controls).notes
        for name, notes, colour, height in (
            ("player", player, "0.62", 1.0),
            ("improviser", partner, "#c2410c", 0.55),
        ):
            shown = [n for n in notes if start_s < n.end_time_s and n.start_time_s < end_s]
            lengths_s = [max(n.end_time_s - n.start_time_s - 0.02, 0.03) for n in shown]
            times_s, keys, _ = _columns(shown)
            axes.barh(keys, lengths_s, height, times_s, color=colour, label=name)
    axes.set_xlabel("seconds")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower right", ncols=2)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--audio", type=Path, metavar="CACHE", help="a folder for transcriptions")
    parser.add_argument("--roll", type=Path, help="only draw piano rolls, into this file")
    parser.add_argument("--steps", action="store_true", help="only time the steps")
    parser.add_argument("--set", action="append", default=[], metavar="CONTROL=VALUE")
    arguments = parser.parse_args()
    controls = dict(text.split("=", 1) for text in arguments.set)
    if arguments.roll:
        bach, chopin, fugue = (
            labels(arguments.data / "piano" / "human" / f"{name}.csv")
            for name in ("Bach_BWV875-01", "Chopin_Op028-04", "Bach_BWV849-01")
        )
        parts = {
            "Bach, Prelude in D minor, BWV 875": (bach, 30.0, 38.0),
            "Chopin, Prelude in E minor, Op. 28 No. 4": (chopin, 30.0, 54.0),
            "Bach, Prelude in C sharp minor, BWV 849, with rests cut in": (sparse(fugue), 27, 55),
        }
        draw(arguments.roll, parts, **controls)
        return
    for name, pattern in () if arguments.steps else SETS.items():
        paths = sorted(arguments.data.glob(pattern))
        show(name, measure(paths, None, **controls))
        if arguments.audio and name != "asap":
            show(f"{name}, transcribed", measure(paths, arguments.audio, **controls))
    show("steps, accompany", steps(mode="accompany"))
    show("steps, answer", steps(mode="answer", answer_s=1.8))
    show("steps, along", steps(mode="along"))


if __name__ == "__main__":
    main()
