"""Templates per instrument and pitch (Kirchhoff), stored as the amplitudes of their partials.

On a logarithmic axis that is the paper's unshifted basis function, and it interpolates alike.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyonmf.dictionary.file import MOST_INSTRUMENTS, PARTIALS, Dictionary
from pyonmf.dictionary.labelled import Labelled, note_spans
from pyonmf.dictionary.masked import template_gradient
from pyonmf.dictionary.samples import Report, Sample
from pyonmf.dsp.frontend import FRONT_ENDS
from pyonmf.dsp.partials import comb_spectra, partial_hz, sinusoid_spectra
from pyonmf.errors import PyonmfError, suggest
from pyonmf.events import Note, key_name
from pyonmf.io.general_midi import plain_name
from pyonmf.jit import Array
from pyonmf.nmf.shifted import SHIFTS_CENTS

_FRONT = "constant-q"
_ROUNDS = 12
REACH = 7  # semitones beyond the notes heard
SPREAD = 2.0  # semitones over which notes of a mixture share what they show
_NOTE_S = 1.5


def _shifted_hz(pitches: Array) -> Array:
    return partial_hz((pitches[:, None] + SHIFTS_CENTS / 100).ravel(), PARTIALS)


def shifted_templates(amplitudes: Array, pitches: Array) -> Array:
    """A row of bins for each shift of each pitch."""
    return comb_spectra(_FRONT, _shifted_hz(pitches), np.repeat(amplitudes, len(SHIFTS_CENTS), 0))


def _levelled(amplitudes: Array) -> Array:
    return np.asarray(amplitudes / (amplitudes.sum(axis=1, keepdims=True) + 1e-20))


def _nearness(wanted: Array, known: Array, spread: float) -> Array:
    """Weights from (instrument, pitch) rows to others: a bell over one instrument's pitches."""
    exponent = ((wanted[:, 1:] - known[:, 1]) / spread) ** 2 / 2 + 1e9 * (
        wanted[:, :1] != known[:, 0]
    )
    return np.asarray(np.exp(exponent.min(axis=1, keepdims=True) - exponent))


def fit_partials(spectra: Array, voices: Array, spans: Array, spread: float, beta: float) -> Array:
    """Amplitudes for (instrument, pitch) `voices`: the update of W, summed over each partial."""
    amplitudes = _levelled(np.tile(1 / np.arange(1.0, PARTIALS + 1), (len(voices), 1)))
    shapes = sinusoid_spectra(_FRONT, _shifted_hz(voices[:, 1]))
    sharing = _nearness(voices, voices, spread)
    for _ in range(_ROUNDS):
        sides = template_gradient(spectra, shifted_templates(amplitudes, voices[:, 1]), spans, beta)
        above, below = (
            np.einsum("rpb,rb->rp", shapes, side).reshape(len(voices), -1, PARTIALS).sum(axis=1)
            for side in sides
        )
        amplitudes = _levelled(sharing @ (amplitudes * above) / (sharing @ below + 1e-12) + 1e-6)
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


def _find(name: str, dictionary: Dictionary) -> int:
    for known in (name.casefold().__eq__, lambda other: plain_name(other) == plain_name(name)):
        for owner, other in enumerate(dictionary.instruments):
            if known(other.casefold()):
                return owner
    hint = suggest(name, dictionary.instruments)
    raise PyonmfError(f"there are no templates for '{name}': {hint}")


def select(
    dictionary: Dictionary, names: Sequence[str], mono: Sequence[str], span: int
) -> Dictionary:
    """The instruments that are playing, with `span` adjacent pitches sharing a template."""
    names = tuple(names or dictionary.instruments)
    if len(set(names)) < len(names) or len(names) > MOST_INSTRUMENTS:
        raise PyonmfError("instruments: name each once; number two of a kind, as violin1,violin2")
    found = [_find(name, dictionary) for name in names]
    parts = [np.flatnonzero(dictionary.owners == owner) for owner in found]
    rows, owners = np.concatenate(parts), np.repeat(range(len(parts)), [len(p) for p in parts])
    templates, pitches = _levelled(dictionary.templates[rows]), dictionary.pitches[rows]
    groups = owners * 128 + pitches // span
    for group in np.unique(groups):
        templates[groups == group] = templates[groups == group].mean(axis=0)
    habits = np.array(dictionary.parameters.get("habits") or np.zeros(len(dictionary.pitches)))
    marked = [
        n
        for n, at in zip(names, found, strict=True)
        if dictionary.instruments[at] in dictionary.mono
    ]
    chosen = Dictionary(
        dictionary.method, templates, pitches, names, owners, tuple(marked),
        parameters={"habits": habits[rows].tolist()},
    )  # fmt: skip
    return with_mono(chosen, mono)


def with_mono(dictionary: Dictionary, mono: Sequence[str]) -> Dictionary:
    """`mono` is instruments' names, 'all' or 'none'; if empty, the dictionary's own marks stay."""
    words = {(): dictionary.mono, ("all",): dictionary.instruments, ("none",): ()}
    if tuple(mono) in words:
        return replace(dictionary, mono=words[tuple(mono)])
    return replace(
        dictionary, mono=tuple(dictionary.instruments[_find(n, dictionary)] for n in mono)
    )
