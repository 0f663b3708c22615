"""Saving and loading a memory: a MIDI file, and beside it any sound."""

import contextlib
import os
from pathlib import Path

from pyonmf.errors import PyonmfError
from pyonmf.improvise.midi_file import midi_bytes, read_curved_notes
from pyonmf.improvise.slices import Slices, onsets_s, sliced
from pyonmf.improvise.sound_file import read_sound, sound_path, write_sound
from pyonmf.io.files import PathLike, atomic, check_output, keep_earlier
from pyonmf.io.midi import SUFFIXES


def read_slices(path: PathLike, *, sound: bool = False, may_be_empty: bool = False) -> Slices:
    """The slices of a MIDI file. With `sound`, they get any that was saved beside it."""
    notes = read_curved_notes(path)
    if not notes and not may_be_empty:
        raise PyonmfError(f"{path}: there are no notes in it, other than drums: use another file")
    slices = sliced([notes])
    beside = sound_path(os.path.realpath(path))
    if sound and notes and beside.exists():
        read_sound(beside, slices, onsets_s(notes))
    return slices


def check_memory_file(path: PathLike) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise PyonmfError(f"{path}: a memory is saved as MIDI: end the name in .mid")
    check_output(path, touch=False)


def _keep_earlier(path: Path) -> None:
    """Rename an earlier memory, and its sound to match."""
    renamed = keep_earlier(path)
    sound = sound_path(path)
    if renamed and sound.is_file():
        keep_earlier(sound_path(renamed))
        sound.rename(sound_path(renamed))
    else:
        keep_earlier(sound)


def write_slices(path: PathLike, slices: Slices) -> None:
    """Earlier files are renamed, and only once the new ones are whole."""
    check_memory_file(path)
    if not slices:
        raise PyonmfError(f"{path}: there is nothing to save: play something first")
    real = Path(os.path.realpath(path))
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(atomic(path))]
        files[0].write(midi_bytes(slices))
        if slices.reels:
            files.append(stack.enter_context(atomic(sound_path(real))))
            write_sound(files[1], slices)
        for file in files:
            file.flush()
            os.fsync(file.fileno())
        _keep_earlier(real)
