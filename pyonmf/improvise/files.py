"""Corpora and memories as MIDI files."""

import os
import struct
from array import array
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from mido.midifiles.meta import encode_variable_int

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError, reason
from pyonmf.improvise.controls import MOST_SLICES
from pyonmf.improvise.slices import Slices, sliced, unpacked
from pyonmf.io.files import PathLike, atomic, check_output, keep_earlier
from pyonmf.io.midi import READ_SUFFIXES, SUFFIXES, read_midi_notes

_TICKS_PER_QUARTER = 960
_TICKS_PER_S = 1920  # at MIDI's default tempo
_LONGEST_S = 60.0  # of a saved rest or note


def read_slices(path: PathLike) -> Slices:
    notes = read_midi_notes(path)
    if not notes:
        raise PyonmfError(f"{path}: there are no notes in it, other than drums: use another file")
    return sliced([notes])


def midi_files(path: PathLike) -> list[Path]:
    """The file `path`, or those in and below that folder."""
    if not os.path.isdir(path):
        return [Path(path)]
    try:
        found = [
            file
            for file in sorted(Path(path).rglob("*"))
            if file.suffix.lower() in READ_SUFFIXES
            and not file.name.startswith(".")
            and file.is_file()
        ]
    except OSError as error:
        raise PyonmfError(f"{path}: cannot be read ({reason(error)}): check the name") from None
    if not found:
        raise PyonmfError(f"{path}: there is no MIDI file in this folder: name another")
    return found


def read_corpus(paths: Iterable[PathLike]) -> Slices:
    """The slices of MIDI files, and of folders of them."""
    pieces = [sliced()]
    count = 0
    for file in (file for path in paths for file in midi_files(path)):
        pieces.append(read_slices(file))
        count += len(pieces[-1])
        if count > MOST_SLICES:
            raise PyonmfError(
                f"{file}: with this the corpus is over the limit of {MOST_SLICES} notes and "
                "chords: use fewer files, or shorter ones"
            )
    rows = np.concatenate([piece.rows for piece in pieces])
    return Slices(rows, [notes for piece in pieces for notes in piece.notes])


def check_memory_file(path: PathLike) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise PyonmfError(f"{path}: a memory is saved as MIDI: end the name in .mid")
    check_output(path, touch=False)


def _events(slices: Slices) -> Array:
    """In order, each as one number: its tick, then a byte each for velocity and key."""
    events = array("q")
    at_s = 0.0
    last: dict[int, tuple[int, int]] = {}  # by key: its latest start, and its note-off's place
    for gap_s, notes in zip(slices.rows["gap_s"].tolist(), slices.notes, strict=True):
        for note in unpacked(notes):
            start = round((at_s + note.offset_s) * _TICKS_PER_S)
            if note.pitch in last:  # a key sounds once at a time, though two may have played it
                earlier, place = last[note.pitch]
                if start <= earlier:
                    continue
                events[place] = min(events[place], start << 16 | note.pitch)
            end = start + max(1, round(min(note.length_s, _LONGEST_S) * _TICKS_PER_S))
            events.extend((start << 16 | note.velocity << 8 | note.pitch, end << 16 | note.pitch))
            last[note.pitch] = (start, len(events) - 1)
        at_s += min(gap_s, _LONGEST_S)
    return np.sort(events)


def write_slices(path: PathLike, slices: Slices) -> None:
    """An earlier file is renamed, and only once the new one is whole.

    This runs during concerts, so it does without mido's object for each message.
    """
    check_memory_file(path)
    if not slices:
        raise PyonmfError(f"{path}: there is nothing to save: play something first")
    track = bytearray()
    tick = 0
    for event in map(int, _events(slices)):
        track.extend(encode_variable_int((event >> 16) - tick))
        track.extend((0x90, event & 255, event >> 8 & 255))
        tick = event >> 16
    track += b"\0\xff\x2f\0"
    head = struct.pack(">4sIHHH4sI", b"MThd", 6, 0, 1, _TICKS_PER_QUARTER, b"MTrk", len(track))
    with atomic(path) as file:
        file.write(head + track)
        file.flush()
        os.fsync(file.fileno())
        keep_earlier(Path(os.path.realpath(path)))
