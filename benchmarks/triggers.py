"""Which keys can be trusted to trigger a scene: heard when struck, and never heard otherwise.

python -m benchmarks.triggers DATA [--try F#6,F7]

It measures the triggers of the shipped example and any others given, as the stage matches them.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.common import parser_for
from benchmarks.improviser import transcribed
from pyonmf import Setup, transcribe
from pyonmf.arrays import Array
from pyonmf.events import Note, NoteEvent, key_name, parse_key
from pyonmf.io.audio import read_audio
from pyonmf.resources import shipped
from pyonmf.stage.triggers import Triggers

Trigger = tuple[int, ...]
RATE, APART_S = 22050, 2.0
LEVELS_DB, SPREADS_S = (6, 0, -6), (0, 0.03)  # of a chord against the music; from key to key
WIDE_S = 1.0


def single_notes(folder: Path) -> dict[int, Array]:
    """By key, from their attacks."""
    notes = {}
    for path in folder.glob("*.flac"):
        audio, rate = read_audio(path)
        assert rate == RATE
        start = max(0, int(np.argmax(abs(audio) > 0.2 * abs(audio).max())) - RATE // 200)
        notes[int(path.stem.split("_")[1][1:])] = audio[start : start + RATE] * np.minimum(
            1, np.linspace(10, 0, RATE)
        )
    return notes


def fired(notes: Sequence[Note], trigger: Trigger) -> list[float]:
    """When these notes would begin a scene."""
    scenes = Setup({"scenes": {"b": {"trigger": list(trigger)}}}).scenes
    triggers = Triggers(scenes, lambda *_: None)
    times_s = []
    for note in sorted(notes, key=lambda note: note.decided_at_s or note.start_time_s):
        at_s = note.start_time_s
        if triggers.scene_for(NoteEvent(note.pitch_midi, note.velocity, at_s, at_s)):
            times_s.append(at_s)
    return times_s


def struck(trigger: Trigger, keys: dict[int, Array]) -> tuple[list[Note], list[float]]:
    """The trigger, loud and soft, together and spread, in silence and over other chords."""
    under = [(), (48, 55, 64), (41, 57, 60, 65), (43, 62, 67, 71)]
    ways = list(itertools.product(LEVELS_DB, under, SPREADS_S))
    audio, times_s = np.zeros(round((len(ways) + 1) * APART_S * RATE), np.float32), []
    for number, (level_db, chord, spread_s) in enumerate(ways):
        times_s.append(at_s := 1 + number * APART_S)
        parts = [(key, at_s - 0.3 * (len(chord) == 3), 0) for key in chord]
        parts += [(key, at_s + step * spread_s, level_db) for step, key in enumerate(trigger)]
        for key, start_s, gain_db in parts:
            start = round(start_s * RATE)
            audio[start : start + RATE] += keys[key] * 10 ** (gain_db / 20)
    return transcribe(audio * (0.5 / abs(audio).max()), RATE), times_s


def nearest(clips: Sequence[Sequence[Note]], trigger: Trigger) -> int:
    """The most of its keys that were ever heard within a second: its margin."""
    most = 0
    for notes in clips:
        own = [note for note in notes if note.pitch_midi in trigger]
        for first in own:
            near = (n for n in own if 0 <= n.start_time_s - first.start_time_s < WIDE_S)
            most = max(most, len({note.pitch_midi for note in near}))
    return most


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--try", dest="more", action="append", default=[], metavar="KEY,KEY")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep the clips' notes")
    arguments = parser.parse_args()
    scenes = Setup.load(shipped("patches") / "improviser.yaml").scenes.values()
    triggers = [tuple(sorted(scene.trigger)) for scene in scenes if scene.trigger]
    triggers += [tuple(map(parse_key, text.split(","))) for text in arguments.more]
    paths = sorted(arguments.data.glob("piano*/**/*.flac"))
    clips = [transcribed(path, arguments.cache) for path in paths]
    keys = single_notes(arguments.data / "notes" / "maps-close")
    for trigger in triggers:
        notes, times_s = struck(trigger, keys)
        fires_s = fired(notes, trigger)
        hits = [any(abs(t - at_s) < 0.3 for t in fires_s) for at_s in times_s]
        found = np.reshape(hits, (len(LEVELS_DB), -1))
        alone = found[:, : len(SPREADS_S)]
        others = sum(len(fired(notes, other)) for other in triggers if not {*other} & {*trigger})
        print(
            f"{' '.join(map(key_name, trigger))}: heard {found.sum(axis=1).tolist()} of "
            f"{found.shape[1]} at {LEVELS_DB} dB ({alone.sum()} of {alone.size} in silence), "
            f"{others} taken for another; fired in "
            f"{sum(bool(fired(clip, trigger)) for clip in clips)} of {len(clips)} clips, where "
            f"at most {nearest(clips, trigger)} of its keys came within a second",
            flush=True,
        )


if __name__ == "__main__":
    main()
