"""Files of notes, by their extension: .mid, .csv and .json, and Audacity labels to read."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import IO

from pyonmf.errors import PyonmfError, reason
from pyonmf.events import Note
from pyonmf.io import labels, midi
from pyonmf.io.files import PathLike, atomic
from pyonmf.io.text import read_text

JSON_VERSION = 1
COLUMNS = [field.name for field in fields(Note)]


def note_format(path: PathLike) -> str:
    """mid, csv or json."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*midi.SUFFIXES, ".csv", ".json"):
        raise PyonmfError(f"{path}: the format is not known: end the name in .mid, .csv or .json")
    return "mid" if suffix in midi.SUFFIXES else suffix[1:]


def note_row(note: Note, kind: str) -> bytes:
    """One line of a csv or json file."""
    values = [getattr(note, column) for column in COLUMNS]
    values = [round(value, 5) if isinstance(value, float) else value for value in values]
    if kind == "json":
        line = json.dumps(dict(zip(COLUMNS, values, strict=True)), ensure_ascii=False) + ",\n"
        return line.encode(errors="replace")
    # A spreadsheet would run such a name as a formula. The apostrophe is dropped on reading.
    name, text = note.instrument.strip(), io.StringIO()
    values[-1] = "'" * name.startswith(labels.FORMULA_STARTS) + name
    csv.writer(text, lineterminator="\n").writerow(values)
    return text.getvalue().encode(errors="replace")


def write_rows(file: IO[bytes], rows: Iterable[bytes], kind: str) -> None:
    """A whole csv or json file from its lines, which may be cut anywhere."""
    if kind == "csv":
        file.write(",".join(COLUMNS).encode() + b"\n")
        file.writelines(rows)
        return
    file.write(f'{{"format": "pyonmf notes", "version": {JSON_VERSION}, "notes": [\n'.encode())
    if sum(map(file.write, rows)):
        file.seek(-len(b",\n"), io.SEEK_CUR)
    file.write(b"\n]}\n")


def write_notes(path: PathLike, notes: Sequence[Note], midi_tempo_bpm: float = 120) -> None:
    kind = note_format(path)
    if kind == "mid":
        midi.write_midi(path, notes, midi_tempo_bpm)
        return
    with atomic(path) as file:
        write_rows(file, (note_row(note, kind) for note in notes), kind)


def _read_json(path: PathLike) -> list[Note]:
    try:
        document = json.loads(read_text(path, labels.MOST_BYTES))
        if document["version"] > JSON_VERSION:
            raise PyonmfError(f"{path}: made by a newer pyonmf: upgrade pyonmf")
        return [labels.note_from_cells(row, pedal=False) for row in document["notes"]]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise PyonmfError(
            f"{path}: not a pyonmf note file ({reason(error)}): use one that pyonmf wrote, or CSV"
        ) from None


def read_notes(path: PathLike, *, pedal: bool = False) -> list[Note]:
    """With `pedal`, notes end as the sustain pedal prolongs them, where the file says so."""
    suffix = Path(path).suffix.lower()
    if suffix in midi.READ_SUFFIXES:
        return midi.read_midi_notes(path, pedal=pedal)
    return _read_json(path) if suffix == ".json" else labels.read_table(path, pedal=pedal)
