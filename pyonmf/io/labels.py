"""Tables of notes that people typed or exported: CSV in its dialects, and Audacity labels."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pyonmf.errors import PyonmfError
from pyonmf.events import PIANO, Note, parse_key
from pyonmf.io.files import PathLike
from pyonmf.io.text import read_text

MOST_BYTES = 32 << 20
LONGEST_S = 86400.0
FORMULA_STARTS = ("=", "+", "-", "@", "'")
_COLUMNS = {
    "start_time_s": ("start", "start_s", "start_time", "onset", "onset_s"),
    "end_time_s": ("end", "end_s", "end_time", "offset", "offset_s"),
    "pitch_midi": ("pitch", "midi", "note", "key"),
    "velocity": (),
    "decided_at_s": (),
    "instrument": (),
    "pedal_end_s": (),
}
_NEEDED = tuple(_COLUMNS)[:3]
_COLUMN_OF = {
    alias.replace("_", ""): name for name, more in _COLUMNS.items() for alias in (name, *more)
}
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
Rows = Iterator[tuple[int, dict[str, str]]]


def _number(cells: Mapping[str, Any], name: str, low: float, high: float) -> float:
    text = str(cells.get(name, "")).replace("\N{MINUS SIGN}", "-")
    value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
    if not low <= value <= high:
        raise ValueError(f"{name} is '{text[:30]}': give a number from {low:g} to {high:g}")
    return value


def note_from_cells(cells: Mapping[str, Any], *, pedal: bool) -> Note:
    """Raises ValueError with the cause and the remedy."""
    cells = {name: cell for name, cell in cells.items() if cell not in ("", None)}
    start = _number(cells, "start_time_s", -1, LONGEST_S)
    end_column = "pedal_end_s" if pedal and "pedal_end_s" in cells else "end_time_s"
    end = _number(cells, end_column, -1, LONGEST_S)
    if end < start:
        raise ValueError("the note ends before it starts: give the time of its end, not its length")
    pitch = parse_key(re.sub(r"[.,]0*$", "", str(cells.get("pitch_midi", ""))))
    velocity = round(_number(cells, "velocity", 0, 127)) if "velocity" in cells else 64
    decided = _number(cells, "decided_at_s", 0, LONGEST_S) if "decided_at_s" in cells else None
    name = str(cells.get("instrument", PIANO))
    return Note(start, max(end, start + 0.001), pitch, max(1, velocity), decided, name)


def _table_rows(text: str, path: PathLike) -> Rows | None:
    """The rows under the first line that names the needed columns, whatever separates them."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            names = [_COLUMN_OF.get(re.sub("[^a-z]", "", cell.lower()), "") for cell in row]
            if set(_NEEDED) <= set(names):
                if doubled := [name for name in _COLUMNS if names.count(name) > 1]:
                    raise PyonmfError(f"{path}: two columns give {doubled[0]}: remove one")
                return _rows_under(reader, names, path)
            if reader.line_num > 50:
                break
    return None


def _rows_under(reader: Any, names: list[str], path: PathLike) -> Rows:
    for row in reader:
        cells = [cell.strip() for cell in row]
        if not any(cells) or _COMMENT.match(cells[0]):
            continue
        if any(cells[len(names) :]):
            raise PyonmfError(
                f"{path}, line {reader.line_num}: more cells than columns: "
                "with decimal commas, separate the cells by semicolons"
            )
        named = dict(zip(names, cells, strict=False))
        if named.get("instrument", "")[1:].startswith(FORMULA_STARTS):
            named["instrument"] = named["instrument"].removeprefix("'")
        yield reader.line_num, named


def _audacity_rows(text: str) -> Rows:
    """start, end and a label such as 'violin A4', 'A4 violin' or '69', with tabs between."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.startswith("\\"):  # that is a label's frequency range
            start, end, *words = [*line.split(), ""]
            words = [word.strip(":,") for word in words if word]
            at = 0 if words and not _is_key(words[-1]) else -1
            pitch = words.pop(at) if words else ""
            cells = (start, end, pitch, " ".join(words))
            yield number, dict(zip((*_NEEDED, "instrument"), cells, strict=True))


def _is_key(word: str) -> bool:
    try:
        return parse_key(word) >= 12
    except ValueError:
        return False


def read_table(path: PathLike, *, pedal: bool = False) -> list[Note]:
    text = read_text(path, MOST_BYTES)
    notes, line = [], 0
    try:
        rows = _table_rows(text, path)
        if rows is None:
            if not re.match(r"\s*[0-9.,]+\t[0-9.,]+\t", text):
                raise PyonmfError(
                    f"{path}: no line names the columns: add a header with {', '.join(_NEEDED)}"
                )
            rows = _audacity_rows(text)
        for line, cells in rows:  # noqa: B007
            notes.append(note_from_cells(cells, pedal=pedal))
    except ValueError as error:
        raise PyonmfError(f"{path}, line {line}: {error}") from None
    except csv.Error:
        raise PyonmfError(
            f"{path}, after line {line}: a cell never ends: close its quotes"
        ) from None
    return notes
