"""Rebuilds the shipped dictionaries and the demo clip. training/README.md lists the steps."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from pyonmf.dictionary.file import PARTIALS, PIANO_KEYS, Dictionary
from pyonmf.events import KEYS, Note, parse_key
from pyonmf.io.audio import read_audio, write_audio
from pyonmf.io.general_midi import ORCHESTRA
from pyonmf.io.midi import write_midi
from pyonmf.io.notes import write_notes
from pyonmf.io.soundfont import rendered
from pyonmf.learn.ensemble import learn_from_samples
from pyonmf.learn.exemplar import learn_exemplars
from pyonmf.learn.keys import learn_templates
from pyonmf.learn.samples import Sample, held_sample, read_samples
from pyonmf.learn.struck import unit
from pyonmf.resources import shipped
from training.pianos import FLUID, FREE_PIANOS, free_samples

_RATE = 22050
# Bach, Prelude in C, BWV 846: the harmonies of bars 1 to 4, each played twice.
_PRELUDE = ("C4 E4 G4 C5 E5", "C4 D4 A4 D5 F5", "B3 D4 G4 D5 F5", "C4 E4 G4 C5 E5")


def _pianos(notes: Path) -> None:
    sets = [free_samples(notes / name) for name in FREE_PIANOS]
    own = [learn_templates(samples, "struck", print) for samples in sets]
    mean = unit(np.sum([dictionary.templates for dictionary in own], axis=0))
    replace(own[0], templates=mean).save(shipped("templates") / "struck.npz")
    # The presets without a network do not use the last piano, which is old and noisy.
    samples = [s for name in FREE_PIANOS[:-1] for s in read_samples(notes / name, print)]
    learn_templates(samples, "rank-one", print).save(shipped("templates") / "rank-one.npz")
    exemplars = learn_exemplars(samples, print)
    rounded = exemplars.templates.astype(np.float16)  # halves the file
    replace(exemplars, templates=rounded).save(shipped("templates") / "exemplar.npz")


def _instrument(name: str) -> list[Sample]:
    _, lowest, highest = ORCHESTRA[name]
    played = [(pitch, velocity) for pitch in range(lowest, highest + 1) for velocity in (60, 100)]
    notes = [Note(2.0 * i, 2.0 * i + 1.2, *note, None, name) for i, note in enumerate(played)]
    with rendered(notes, FLUID, _RATE) as path:
        audio, _ = read_audio(path)
    spans = [(round(n.start_time_s * _RATE), round(n.end_time_s * _RATE)) for n in notes]
    parts = [(note.pitch_midi, audio[a:b]) for note, (a, b) in zip(notes, spans, strict=True)]
    return [held_sample(pitch, part, _RATE) for pitch, part in parts if part.std() > 1e-4]


def _orchestra(_: Path) -> None:
    dictionary = learn_from_samples({name: _instrument(name) for name in ORCHESTRA}, print)
    habits = np.zeros(len(dictionary.pitches))
    for owner, (_program, lowest, highest) in enumerate(ORCHESTRA.values()):
        own = dictionary.owners == owner  # the middle of the range is the likeliest
        habits[own] = (
            -2 * ((2 * dictionary.pitches[own] - lowest - highest) / (highest - lowest)) ** 2
        )
    parameters = {"habits": habits.round(3).tolist()}
    marked = replace(dictionary, mono=dictionary.instruments, parameters=parameters)
    marked.save(shipped("templates") / "shift-variant.npz")


def _harmonic(_: Path) -> None:
    """The dictionary that `pyonmf search` starts from."""
    start = Dictionary("harmonic", np.ones((KEYS, PARTIALS)), PIANO_KEYS)
    start.save(shipped("templates") / "harmonic.npz")


def _prelude(_: Path) -> None:
    def written(sixteenth_s: float, start_s: float) -> list[Note]:
        notes = []
        for half in range(2 * len(_PRELUDE)):
            keys = [parse_key(name) for name in _PRELUDE[half // 2].split()]
            for step, key in enumerate(keys + keys[2:]):
                begin_s, length = start_s + (8 * half + step) * sixteenth_s, (8, 7, *[1] * 6)[step]
                velocity = round(
                    60 + 18 * np.sin(np.pi * half / 8) + (8, 0, -4, 0, 6, -6, -3, 2)[step]
                )
                notes.append(Note(begin_s, begin_s + (length - 0.1) * sixteenth_s, key, velocity))
        return notes

    write_midi(shipped("patches") / "prelude.mid", written(15 / 72, 0), 72)
    played = written(0.17, 0.4)
    write_notes(shipped("patches") / "prelude.csv", played)
    with rendered(played, FLUID, _RATE) as path:
        audio = read_audio(path)[0][: round(12.5 * _RATE)]
    write_audio(shipped("patches") / "prelude.ogg", 0.7 * audio / np.abs(audio).max(), _RATE)


def main() -> None:
    steps = {"pianos": _pianos, "orchestra": _orchestra, "harmonic": _harmonic, "prelude": _prelude}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=steps)
    parser.add_argument("notes", type=Path, nargs="?", default=".", help="the six free pianos")
    arguments = parser.parse_args()
    steps[arguments.step](arguments.notes)


if __name__ == "__main__":
    main()
