"""Templates per instrument and pitch (Kirchhoff), stored as the amplitudes of their partials.

On a logarithmic axis that is the paper's unshifted basis function, and it interpolates alike.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.ensemble import levelled
from pyonmf.dictionary.file import MOST_INSTRUMENTS, PARTIALS, Dictionary
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.dsp.partials import sinusoid_spectra
from pyonmf.engine.methods.shift_variant import shifted_hz, shifted_templates
from pyonmf.engine.nmf.shifted import SHIFTS_CENTS
from pyonmf.errors import PyonmfError
from pyonmf.events import Note, key_name
from pyonmf.learn.labelled import Labelled, note_spans
from pyonmf.learn.masked import template_gradient
from pyonmf.learn.samples import Report, Sample

_FRONT = "constant-q"
_ROUNDS = 12
REACH = 7  # semitones beyond the notes heard
SPREAD = 2.0  # semitones over which notes of a mixture share what they show
_NOTE_S = 1.5


def _nearness(wanted: Array, known: Array, spread: float) -> Array:
    """Weights from (instrument, pitch) rows to others: a bell over one instrument's pitches."""
    exponent = ((wanted[:, 1:] - known[:, 1]) / spread) ** 2 / 2 + 1e9 * (
        wanted[:, :1] != known[:, 0]
    )
    return np.asarray(np.exp(exponent.min(axis=1, keepdims=True) - exponent))


def fit_partials(spectra: Array, voices: Array, spans: Array, spread: float, beta: float) -> Array:
    """Amplitudes for (instrument, pitch) `voices`: the update of W, summed over each partial."""
    amplitudes = levelled(np.tile(1 / np.arange(1.0, PARTIALS + 1), (len(voices), 1)))
    shapes = sinusoid_spectra(_FRONT, shifted_hz(voices[:, 1]))
    sharing = _nearness(voices, voices, spread)
    for _ in range(_ROUNDS):
        sides = template_gradient(spectra, shifted_templates(amplitudes, voices[:, 1]), spans, beta)
        above, below = (
            np.einsum("rpb,rb->rp", shapes, side).reshape(len(voices), -1, PARTIALS).sum(axis=1)
            for side in sides
        )
        amplitudes = levelled(sharing @ (amplitudes * above) / (sharing @ below + 1e-12) + 1e-6)
    return amplitudes


def _fit_notes(
    recording: Labelled, names: list[str], spread: float, beta: float
) -> tuple[Array, Array]:
    played = [(names.index(note.instrument), note.pitch_midi) for note in recording.notes]
    voices, which = np.unique(played, axis=0, return_inverse=True)
    rows = [voice * len(SHIFTS_CENTS) + np.arange(len(SHIFTS_CENTS)) for voice in which]
    spans = note_spans(recording.notes, rows, FRONT_ENDS[_FRONT])
    return voices, fit_partials(recording.spectra(FRONT_ENDS[_FRONT]), voices, spans, spread, beta)


def _filled(
    names: list[str], heard: Array, amplitudes: Array, reach: int, report: Report
) -> Dictionary:
    """Every pitch from `reach` below each instrument's notes to `reach` above, interpolated."""
    if len(names) > MOST_INSTRUMENTS:
        raise PyonmfError(f"{len(names)} instruments are named: use at most {MOST_INSTRUMENTS}")
    templates, voices = [], []
    for owner, name in enumerate(names):
        known, own = heard[heard[:, 0] == owner, 1], amplitudes[heard[:, 0] == owner]
        pitches = np.arange(max(0, known[0] - reach), min(127, known[-1] + reach) + 1)
        templates.append(np.transpose([np.interp(pitches, known, column) for column in own.T]))
        voices += [(owner, pitch) for pitch in pitches]
        report(
            f"{name}: {len(known)} pitches heard, {len(pitches) - len(known)} filled in, "
            f"{key_name(pitches[0])} to {key_name(pitches[-1])}"
        )
    owners, keys = np.transpose(voices)
    return Dictionary(
        "shift-variant", np.vstack(templates, dtype=np.float32), keys, tuple(names), owners
    )


def _plays_chords(notes: Sequence[Note]) -> bool:
    starts, ends = np.transpose(sorted((note.start_time_s, note.end_time_s) for note in notes))
    overlaps = np.minimum(ends[:-1], ends[1:]) - starts[1:] > 0.5 * (ends - starts)[1:]
    return bool(overlaps.sum() > 0.1 * len(notes))


def learn_from_labels(recording: Labelled, report: Report, beta: float = 1.0) -> Dictionary:
    """Also notes where each instrument usually plays, and whether it plays one note at a time."""
    names = list(dict.fromkeys(note.instrument for note in recording.notes))
    dictionary = _filled(names, *_fit_notes(recording, names, SPREAD, beta), REACH, report)
    habits, mono = np.zeros(len(dictionary.pitches)), []
    for owner, name in enumerate(names):
        notes = [note for note in recording.notes if note.instrument == name]
        played, own = np.array([note.pitch_midi for note in notes]), dictionary.owners == owner
        habits[own] = (
            -0.5 * ((dictionary.pitches[own] - played.mean()) / np.hypot(played.std(), 3)) ** 2
        )
        mono += [] if _plays_chords(notes) else [name]
    report(f"one note at a time: {', '.join(mono) or 'none'}")
    return replace(dictionary, mono=tuple(mono), parameters={"habits": habits.round(3).tolist()})


def learn_from_samples(
    instruments: dict[str, list[Sample]], report: Report, beta: float = 1.0
) -> Dictionary:
    rate, heard, amplitudes = FRONT_ENDS[_FRONT].rate, [], []
    for owner, samples in enumerate(instruments.values()):
        for pitch in sorted({sample.pitch for sample in samples}):
            fits = []
            for audio in (s.audio(rate, pitch, _NOTE_S) for s in samples if s.pitch == pitch):
                recording = Labelled(
                    audio, rate, [Note(0, len(audio) / rate, pitch, instrument="")]
                )
                fits.append(_fit_notes(recording, [""], 1, beta)[1][0])
            heard.append((owner, pitch))
            amplitudes.append(np.mean(fits, axis=0))
    return _filled(list(instruments), np.array(heard), np.array(amplitudes), 2, report)
