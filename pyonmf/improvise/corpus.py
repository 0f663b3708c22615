"""A corpus: MIDI files and recordings that an improviser never forgets."""

import functools
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError, reason
from pyonmf.improvise.controls import MOST_SLICES
from pyonmf.improvise.files import read_slices
from pyonmf.improvise.reel import Reel
from pyonmf.improvise.slices import Slices, joined, onsets_s, sliced
from pyonmf.improvise.sound_file import MOST_LOADED_S
from pyonmf.io import audio_kinds
from pyonmf.io.audio import AudioFile
from pyonmf.io.files import PathLike
from pyonmf.io.midi import READ_SUFFIXES
from pyonmf.settings import preset_settings

ANY_INSTRUMENT = "any"  # the preset for a recording of which nothing is known


class Piece(NamedTuple):
    path: Path
    preset: str = ANY_INSTRUMENT  # that hears it, if it is a recording


def is_recording(path: PathLike) -> bool:
    return Path(path).suffix.lower() in audio_kinds.SUFFIXES


def corpus_files(path: PathLike, *, sound: bool) -> list[Path]:
    """The file `path`, or those in and below that folder.

    Where `sound` is wanted, a recording takes the place of a MIDI file of the same name. Where it
    is not, a folder's recordings are used only if it has no MIDI file.
    """
    if not os.path.isdir(path):
        return [Path(path)]
    try:
        files = sorted(Path(path).rglob("*"))
        files = [file for file in files if not file.name.startswith(".") and file.is_file()]
    except OSError as error:
        raise PyonmfError(f"{path}: cannot be read ({reason(error)}): check the name") from None
    midi = [file for file in files if file.suffix.lower() in READ_SUFFIXES]
    recordings = [file for file in files if is_recording(file) and (sound or not midi)]
    if not (midi or recordings):
        raise PyonmfError(
            f"{path}: there is no MIDI file in this folder, and no recording: name another"
        )
    recorded = {file.with_suffix("") for file in recordings}
    return sorted([*recordings, *(file for file in midi if file.with_suffix("") not in recorded)])


def _too_long(path: Path) -> PyonmfError:
    return PyonmfError(
        f"{path}: with this the corpus is over the limit of {MOST_LOADED_S // 60} minutes of "
        "sound: use fewer recordings, or shorter ones"
    )


def _read_reel(path: Path, most_s: float) -> Reel:
    """It reads twice, first for the peak, so that a concert is never held as floats."""
    with AudioFile(path) as file:
        peak = 1e-9
        frames = 0
        for block in file.blocks():
            peak = max(peak, float(abs(block[np.isfinite(block)]).max(initial=0)))
            frames += len(block)
            if frames > most_s * file.rate:
                raise _too_long(path)
        samples = np.zeros(frames, np.int16)
        at = 0
        for block in file.blocks():
            scaled = np.nan_to_num(block[: frames - at], posinf=0, neginf=0) * (32767 / peak)
            samples[at : at + len(scaled)] = np.rint(scaled)
            at += len(scaled)
        return Reel(samples, file.rate, peak * 32768 / 32767)


@functools.lru_cache(maxsize=64)
def _transcribed(piece: Piece, _version: tuple[int, int]) -> tuple[Slices, Array]:
    """A recording's slices and their onsets. They are kept, since a reload reads it again."""
    from pyonmf.engine.transcriber import file_notes  # only a recording needs Numba

    notes = file_notes(piece.path, preset_settings(piece.preset), None, None, None)
    if not notes:
        raise PyonmfError(
            f"{piece.path}: the preset {piece.preset} hears no notes in it: use another file"
        )
    return sliced([notes]), np.array(onsets_s(notes))


def _read_recording(piece: Piece, most_s: float, *, sound: bool) -> Slices:
    with AudioFile(piece.path) as file:
        if file.frames > most_s * file.rate:
            raise _too_long(piece.path)
        status = os.stat(piece.path)
    slices, starts_s = _transcribed(piece, (status.st_mtime_ns, status.st_size))
    if not sound:
        return slices
    reel = _read_reel(piece.path, most_s)
    rows = slices.rows.copy()
    rows["reel"] = reel.number
    rows["frame"] = np.rint(starts_s * reel.rate)
    for frame in rows["frame"].tolist():
        reel.cut(frame)
    return replace(slices, rows=rows, reels={reel.number: reel})


def read_corpus(pieces: Iterable[Piece], *, sound: bool = False) -> Slices:
    """Recordings are transcribed. With `sound`, theirs is kept, as is that of saved memories."""
    parts = []
    count = 0
    left_s = float(MOST_LOADED_S)
    for piece in pieces:
        if is_recording(piece.path):
            parts.append(_read_recording(piece, left_s, sound=sound))
        else:
            parts.append(read_slices(piece.path, sound=sound))
        count += len(parts[-1])
        left_s -= sum(reel.length_s for reel in parts[-1].reels.values())
        if left_s < 0:
            raise _too_long(piece.path)
        if count > MOST_SLICES:
            raise PyonmfError(
                f"{piece.path}: with this the corpus is over the limit of {MOST_SLICES} notes and "
                "chords: use fewer files, or shorter ones"
            )
    return joined(parts)
