"""The monitor's panel: a view of the performance as lines that fit a terminal."""

import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyonmf.events import HIGHEST_KEY, LOWEST_KEY, key_name
from pyonmf.stage.view import View, alarms

_BLACK = (1, 3, 6, 8, 10)
_GREEN = "\x1b[1;32m"
_RED = "\x1b[1;31m"
_PLAIN = "\x1b[0m"
_CONTROLS = dict.fromkeys([*range(32), *range(127, 160)], "?")
# The kinds of status that are shown as they are.
_REPORTS = ("learn", "speakers_check", "memory", "accompanist", "midi_in", "audio", "error")
_INDENT = "  "
_METER_DB = 60


class Row(NamedTuple):
    """`fields` stay whole where a line breaks, and `alarm` follows them in red.

    A terminal that is too low loses the rows of the lowest `priority` first.
    """

    fields: Sequence[str]
    alarm: str = ""
    priority: int = 1


def printable(text: str) -> str:
    """So that a name cannot act as an escape code."""
    return text.translate(_CONTROLS)


def _columns(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def _pieces(text: str, width: int) -> list[str]:
    """The text whole if it fits, or else its words. A word that is too long is cut up."""
    if _columns(text) <= width:
        return [text] if text else []
    pieces = []
    for word in text.split():
        step = width if word.isascii() else width // 2
        pieces += [word[at : at + step] for at in range(0, len(word), step)]
    return pieces


def _wrapped(row: Row, width: int) -> list[str]:
    lines = [""]
    used = 0
    for text, colour in [*((field, "") for field in row.fields), (row.alarm, _RED)]:
        gap = "  " if used else ""
        for piece in _pieces(printable(text), width - len(_INDENT)):
            if used + len(gap) + _columns(piece) > width:
                lines.append("")
                used = 0
                gap = _INDENT
            lines[-1] += gap + (f"{colour}{piece}{_PLAIN}" if colour else piece)
            used += len(gap) + _columns(piece)
            gap = " "
    return lines


def _keyboard(sounding: set[int], width: int) -> list[str]:
    """Black keys above white ones. A narrow terminal loses the ends, which are rarely played."""
    spare = max(0, HIGHEST_KEY + 1 - LOWEST_KEY - width)
    shown = range(LOWEST_KEY + spare // 2, HIGHEST_KEY + 1 - (spare + 1) // 2)

    def sign(key: int, black: bool) -> str:
        if (key % 12 in _BLACK) != black:
            return " "
        if key in sounding:
            return f"{_GREEN}#{_PLAIN}"
        return "'" if black else "."

    rows = ["".join(sign(key, black) for key in shown) for black in (True, False)]
    names = "".join(key_name(key).ljust(12) for key in shown if key % 12 == 0)
    return [*rows, (" " * (-shown[0] % 12) + names)[:width].rstrip()]


def troubles(seen: View, listener: str) -> str:
    """The warnings about a listener's input, or nothing."""
    found = "; ".join(text for who, text in alarms(seen.status) if who == listener)
    return found.replace("clipping", "CLIPPING")


def reports(seen: View) -> dict[str, str]:
    """The status that is in words, under titles for people."""
    return {
        key.replace("/" if "/" in key else "_", " ", 1): str(value)
        for key, value in seen.status.items()
        if value and key.partition("/")[0] in _REPORTS and (key, value) != ("audio", "ok")
    }


def cue_text(seen: View, which: str) -> str:
    """The title of the `last_cue` or the `next_cue`, or nothing if there is none."""
    number = int(seen.status.get(which, 0))
    return seen.cues[number - 1] if 0 < number <= len(seen.cues) else ""


def _vitals(seen: View) -> Row:
    status: dict[str, Any] = seen.status
    minutes, seconds = divmod(int(status["time_s"]), 60)
    fields = [
        f"{minutes}:{seconds:02}",
        f"notes {status['notes']}",
        f"load {status['load']:.0%}",
        f"late blocks {status['late_blocks']}",
    ]
    if seen.controlled:
        fields.append(f"dropped packets {status['dropped_packets']}")
    return Row(fields, "MUTED" if status["muted"] else "", 3)


def _input(seen: View, name: str) -> Row:
    status: dict[str, Any] = seen.status
    level_db, peak_db, tuning_hz = seen.inputs[name]
    meter = ("=" * round((level_db + _METER_DB) / 3)).ljust(20)[:20]
    fields = [f"{name} [{meter}] peak {peak_db:4.0f} dB", f"A = {tuning_hz:.1f} Hz"]
    if name in seen.sensitivities:
        fields.append(f"sensitivity {seen.sensitivities[name]:.2f}")
    if f"speakers/{name}" in status:
        fields.append(f"speakers {-status[f'speakers/{name}']:z.0f} dB")
    return Row(fields, troubles(seen, name), 2)


def _scenes(seen: View) -> Row:
    """The first nine have the keys that begin them."""
    keyed = [f"{number} {name}" for number, name in enumerate(seen.scenes[:9], 1)]
    choices = keyed + seen.scenes[9:]
    choices[0] = f"({choices[0]}"
    choices[-1] += ")"
    return Row([f"scene {seen.status['scene']}", *choices], priority=2)


def _score(seen: View) -> list[Row]:
    status: dict[str, Any] = seen.status
    place = f"score  bar {status['bar']} beat {int(status['beat'])}"
    fields = [place, f"tempo {status['tempo']:.0f}", f"confidence {status['confidence']:.0%}"]
    rows = [Row(fields, "" if status["following"] else "HELD", 2)]
    if status["next_cue"] or status["last_cue"]:
        fields = [f"cue {cue_text(seen, 'last_cue') or '-'}"]
        if status["next_cue"]:
            fields.append(f"next {cue_text(seen, 'next_cue')} in bar {status['next_cue_bar']}")
        rows.append(Row(fields, priority=2))
    return rows


def _route(name: str, sent: int, state: str, in_scene: bool) -> Row:
    count = f"route {name}: {sent} notes,"
    if not in_scene:
        state += ", closed"
    return Row([f"{count} {state}"]) if state.startswith("ok") else Row([count], state, 2)


def _rows(seen: View, width: int) -> list[Row]:
    rows = [_vitals(seen), *(_input(seen, name) for name in seen.inputs)]
    if seen.status["scene"]:
        rows.append(_scenes(seen))
    if "bar" in seen.status:
        rows += _score(seen)
    rows += [_route(name, *route) for name, route in seen.routes.items()]
    rows += [Row([f"{title}: {text}"]) for title, text in reports(seen).items()]
    recent = [key_name(event.pitch) for event in seen.recent[-max(1, (width - 9) // 4) :]]
    return [*rows, Row([" ".join(["recent", *recent])], priority=0)]


def panel(seen: View, more: Sequence[Row], width: int, height: int) -> list[str]:
    """Lines for a terminal of this size, with `more` at the end. Long rows go on in a new line."""
    width = max(width, 12) - 1  # some terminals wrap as soon as the last column is filled
    blocks = [(1, _keyboard(seen.sounding, width))]
    blocks += [(row.priority, _wrapped(row, width)) for row in (*_rows(seen, width), *more)]
    while len(blocks) > 1 and sum(len(lines) for _, lines in blocks) > height:
        del blocks[min(reversed(range(len(blocks))), key=lambda index: blocks[index][0])]
    return [line for _, lines in blocks for line in lines][:height]
