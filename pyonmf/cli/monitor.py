"""What `live` and `run` show: a panel with keys on a terminal, and plain lines elsewhere."""

import contextlib
import shutil
import time
import warnings
from collections import deque
from typing import Any

from pyonmf.cli import keys, terminal
from pyonmf.errors import PyonmfError
from pyonmf.events import HIGHEST_KEY, LOWEST_KEY, NoteEvent, key_name
from pyonmf.host.concert import Concert
from pyonmf.stage.view import View, alarms, view

_BLACK = (1, 3, 6, 8, 10)
_GREEN, _RED, _PLAIN = "\x1b[1;32m", "\x1b[1;31m", "\x1b[0m"
_CONTROLS = dict.fromkeys([*range(32), *range(127, 160)], "?")  # a name is no escape code
_REPORTS = (
    "learn",
    "speakers_check",
    "memory",
    "midi_in",
)  # kinds of status that are shown as they are
_ANSWER_S, _REFUSAL_S, _MOST_WARNINGS = 0.5, 5.0, 20

Row = tuple[str, str]  # text, and an alarm


def note_line(event: NoteEvent) -> str:
    delay_ms = 1000 * (event.decided_at_s - event.time_s)
    return (
        f"{event.time_s:8.2f} s  {key_name(event.pitch):<4} velocity {event.velocity:3}  "
        f"after {delay_ms:3.0f} ms  {event.instrument}"
    )


def _keyboard(sounding: set[int], width: int) -> list[str]:
    """Black keys above white ones. A narrow terminal loses the ends, which are rarely played."""
    spare = max(0, HIGHEST_KEY + 1 - LOWEST_KEY - width)
    shown = range(LOWEST_KEY + spare // 2, HIGHEST_KEY + 1 - (spare + 1) // 2)
    rows = [
        "".join(
            " "
            if (key % 12 in _BLACK) != black
            else f"{_GREEN}#{_PLAIN}"
            if key in sounding
            else rest
            for key in shown
        )
        for black, rest in ((True, "'"), (False, "."))
    ]
    names = "".join(key_name(key).ljust(12) for key in shown if key % 12 == 0)
    return [*rows, (" " * (-shown[0] % 12) + names)[:width].rstrip()]


def _troubles(seen: View, name: str) -> str:
    found = "; ".join(text for who, text in alarms(seen.status) if who == name)
    return found.replace("clipping", "CLIPPING")


def _reports(seen: View) -> dict[str, str]:
    return {
        key.replace("/" if "/" in key else "_", " ", 1): str(value)
        for key, value in seen.status.items()
        if value and key.partition("/")[0] in _REPORTS
    }


def _rows(seen: View, width: int) -> list[Row]:
    status: dict[str, Any] = seen.status
    rows = [
        (
            "{}:{:02}  ".format(*divmod(int(status["time_s"]), 60)) + f"notes {status['notes']}  "
            f"load {status['load']:.0%}  late blocks {status['late_blocks']}"
            + f"  dropped packets {status['dropped_packets']}"
            * seen.controlled,
            "MUTED" * status["muted"],
        )
    ]
    for name, (level_db, peak_db, tuning_hz) in seen.inputs.items():
        meter = ("=" * round((level_db + 60) / 3)).ljust(20)[:20]
        text = f"{name} [{meter}] peak {peak_db:4.0f} dB  A = {tuning_hz:.1f} Hz"
        text += f"  sensitivity {seen.sensitivities[name]:.2f}"
        if f"speakers/{name}" in status:
            text += f"  speakers {-status[f'speakers/{name}']:z.0f} dB"
        rows.append((text, _troubles(seen, name)))
    if status["scene"]:
        others = "  ".join(f"{number} {name}" for number, name in enumerate(seen.scenes[:9], 1))
        rows.append((f"scene {status['scene']}  ({others})", ""))
    if "bar" in status:
        text = "score  bar {bar} beat {:d}  tempo {tempo:.0f}  confidence {confidence:.0%}"
        rows.append(
            (text.format(int(status["beat"]), **status), "HELD" * (not status["following"]))
        )
    if status.get("next_cue") or status.get("last_cue"):
        coming = "  next {next_cue_name} in bar {next_cue_bar}".format(**status)
        rows.append(
            (f"cue {status['last_cue_name'] or '-'}" + coming * bool(status["next_cue"]), "")
        )
    for name, (sent, state, in_scene) in seen.routes.items():
        count, state = f"route {name}: {sent} notes, ", state + ", closed" * (not in_scene)
        rows.append((count + state, "") if state.startswith("ok") else (count.rstrip(), state))
    rows += [(f"{key}: {text}", "") for key, text in _reports(seen).items()]
    recent = [key_name(event.pitch) for event in seen.recent[-(width - 8) // 4 :]]
    return [*rows, ("recent " + " ".join(recent), "")]


def _panel(seen: View, more: list[Row]) -> list[str]:
    width, height = shutil.get_terminal_size()
    width = max(width, 12)
    lines = _keyboard(seen.sounding, width - 1)
    for text, alarm in [*_rows(seen, width), *more]:
        alarm = alarm.translate(_CONTROLS)[: max(width - 14, width // 2) if text else width - 1]
        text = text.translate(_CONTROLS)[: width - 2 - len(alarm)]
        lines.append(text + f"{' ' * bool(text)}{_RED}{alarm}{_PLAIN}" * bool(alarm))
    return lines[:height]


class Monitor:
    """It draws with a few joins of strings, so it holds the GIL for a fraction of a block."""

    def __init__(self, concert: Concert, quiet: bool) -> None:
        self._concert, self._quiet, self._heading = concert, quiet, ""
        self._drawing, self._stack = terminal.has_screen() and not quiet, contextlib.ExitStack()
        self._shown, self._states = 0, dict[str, str]()
        self._refusal, self._refused_at = "", 0.0
        self._warnings: deque[tuple[Any, ...]] = deque(maxlen=_MOST_WARNINGS)
        if self._drawing:  # the panel would hide them: it shows them, and they are printed after it
            self._stack.callback(self._print_warnings)
            self._stack.callback(setattr, warnings, "showwarning", warnings.showwarning)
            warnings.showwarning = lambda *warning, **_: self._warnings.append(warning)

    def _print_warnings(self) -> None:
        while self._warnings:
            warnings.showwarning(*self._warnings.popleft())

    def _obey_keys(self) -> None:
        for key in terminal.pressed():
            for words in keys.commands(key, view(self._concert.stage)):
                try:
                    self._concert.ask(*words).result(_ANSWER_S)
                except PyonmfError as error:
                    self._refusal, self._refused_at = str(error), time.monotonic()
                except TimeoutError:
                    return

    def _draw(self, seen: View) -> str:
        more = [(self._heading, ""), *((f"page {link}", "") for link in self._concert.links)]
        more.append((keys.legend(seen), ""))
        if time.monotonic() < self._refused_at + _REFUSAL_S:
            more.append(("", self._refusal))
        more += [(f"warning: {warning[0]}", "") for warning in list(self._warnings)[-3:]]
        return "\x1b[H" + "\x1b[K\n".join(_panel(seen, more)) + "\x1b[J"

    def _changes(self, seen: View) -> str:
        status, recent = seen.status, seen.recent
        count = int(status["notes"])
        lines = [note_line(event) for event in recent[max(0, len(recent) - count + self._shown) :]]
        self._shown = count
        states = {f"route {name}": state for name, (_, state, _) in seen.routes.items()}
        states |= {"scene": str(status["scene"]), "cue": str(status.get("last_cue_name", ""))}
        states["bar"] = str(status.get("bar", ""))
        states |= {f"input {name}": _troubles(seen, name) or "ok" for name in seen.inputs}
        states |= {key: text for key, text in _reports(seen).items() if "memory" not in key}
        lines += [
            f"{k}: {state}" for k, state in states.items() if state != self._states.get(k, "")
        ]
        self._states = states
        return "".join(line.translate(_CONTROLS) + "\n" for line in lines)

    def show(self) -> None:
        if not self._heading:
            source = self._concert.source
            driver = "a file" if source.driver == "manual" else source.driver
            self._heading = f"listening to {driver} at {source.rate} Hz, {source.block} frames"
            terminal.write(f"{self._heading}; Ctrl-C ends\n")
            if self._drawing:
                self._stack.enter_context(terminal.taken())
        if self._drawing:
            self._obey_keys()
        if not self._quiet:
            terminal.write(
                (self._draw if self._drawing else self._changes)(view(self._concert.stage))
            )

    def close(self) -> None:
        self._stack.close()
        if self._heading:
            seen = view(self._concert.stage)
            if not self._quiet:
                last = "\n".join([*_panel(seen, []), ""]) if self._drawing else self._changes(seen)
                terminal.write(last)
            summary = "{notes} notes in {time_s:.1f} s, {late_blocks} late blocks\n"
            terminal.write(summary.format(**seen.status))
