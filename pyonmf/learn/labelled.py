"""A recording with its notes, and piano dictionaries adapted to one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.file import PIANO_KEYS, Dictionary, shipped_dictionary
from pyonmf.dictionary.fronts import FRONT_ENDS, FrontEnd
from pyonmf.engine.dsp.frontend import settled_tuning_hz, spectrogram
from pyonmf.engine.nmf.onset import RISE_HOPS
from pyonmf.errors import PyonmfError
from pyonmf.events import KEYS, Note
from pyonmf.io.audio import read_audio, resampled
from pyonmf.io.files import PathLike
from pyonmf.io.notes import read_notes
from pyonmf.learn.masked import template_gradient
from pyonmf.learn.samples import Report
from pyonmf.settings import HOP_S

_ROUNDS = 6
_TRUST = 0.15  # the old template counts as this share of what a usual key is heard


@dataclass(frozen=True)
class Labelled:
    audio: Array  # up to the end of the last label
    rate: int
    notes: Sequence[Note]

    def spectra(self, front: FrontEnd) -> Array:
        """Frames x bins with A at 440 Hz, relative to the peak level of the labelled stretch."""
        audio = resampled(self.audio, self.rate, front.rate)
        first = max(0, round(min(note.start_time_s for note in self.notes) * front.rate))
        spectra, levels = spectrogram(
            front, audio, tuning_hz=settled_tuning_hz(front, audio[first:])
        )
        return np.asarray(spectra / np.float32(max(levels[first // front.hop :].max(), 1e-12)))


def read_labelled(audio_path: PathLike, labels: PathLike, channel: int | None = None) -> Labelled:
    notes = read_notes(labels, pedal=True)
    if not notes:
        raise PyonmfError(f"{labels}: there are no notes in it: label some")
    end_s = max(note.end_time_s for note in notes)
    audio, rate = read_audio(audio_path, channel, end_s)
    audio, last_s = audio[: round(end_s * rate)], max(note.start_time_s for note in notes)
    if last_s > len(audio) / rate + 1:
        raise PyonmfError(
            f"{labels}: a note starts at {last_s:g} s, after the end of {audio_path}: "
            "give times in seconds, for this recording"
        )
    notes = [note for note in notes if note.start_time_s < len(audio) / rate - 0.05]
    if not notes or np.ptp(audio) < 1e-5:
        raise PyonmfError(f"{audio_path}: silent where {labels} has notes: check both")
    return Labelled(audio, rate, notes)


def note_spans(notes: Sequence[Note], rows: Sequence[Array], front: FrontEnd) -> Array:
    """(template, first frame, end frame) for each of each note's `rows` of templates."""
    lag_s = front.fall / front.rate
    spans = [
        (row, round(note.start_time_s / HOP_S), round((note.end_time_s + lag_s) / HOP_S) + 1)
        for note, own in zip(notes, rows, strict=True)
        for row in own
    ]
    return np.array(spans, np.int64).reshape(-1, 3)


def _adapted(spectra: Array, start: Array, spans: Array) -> Array:
    """Templates that fit the spectra, held near `start` where the recording says little."""
    start = start + 0.02 * start.mean(axis=1, keepdims=True)
    templates, lengths = start, np.linalg.norm(start, axis=1, keepdims=True)
    for _ in range(_ROUNDS):
        above, below = template_gradient(spectra, templates, spans)
        trust = _TRUST * np.median(below[np.unique(spans[:, 0]), 0]) + 1e-20
        templates = (templates * above + trust * start) / (below + trust)
        templates *= lengths / np.linalg.norm(templates, axis=1, keepdims=True)
    return np.asarray(templates, np.float32)


def adapt_piano(recording: Labelled, method: str, report: Report) -> Dictionary:
    """The shipped dictionary of a piano method, moved towards this piano and room."""
    base = shipped_dictionary(method)
    front, notes = (
        FRONT_ENDS[base.front_end],
        [n for n in recording.notes if n.pitch_midi in PIANO_KEYS],
    )
    if not notes:
        raise PyonmfError("no labelled note is on the piano's keyboard: use MIDI keys 21 to 108")
    spectra, templates = recording.spectra(front), base.templates.copy()
    rows = [np.flatnonzero(base.pitches == note.pitch_midi) for note in notes]
    spans = note_spans(notes, rows, front)
    heard = np.unique(spans[:, 0])
    if method in ("struck", "general"):
        role = spans[:, 0] // KEYS
        spans[role == 0, 1] += 4
        spans[role > 0, 2] = spans[role > 0, 1] + np.where(role[role > 0] == 1, 8, 13)
        rises = np.maximum(spectra - np.pad(spectra, ((RISE_HOPS, 0), (0, 0)))[:-RISE_HOPS], 0)
        # A piano's sound lies under the pedal and the room: learning it from music does harm.
        held = method == "general"
        fitted = _adapted(spectra, templates, spans[role < 2]) if held else templates.copy()
        fitted[2 * KEYS :] = _adapted(rises, templates, spans[role == 2])[2 * KEYS :]
    else:
        fitted = _adapted(spectra[:, base.bins] if base.bins.size else spectra, templates, spans)
    templates[heard] = fitted[heard]
    keys = len({note.pitch_midi for note in notes})
    report(f"{keys} keys adapted from {len(notes)} notes, {KEYS - keys} as shipped")
    return replace(base, templates=templates, path=Dictionary.path)
