"""What `live` and `run` show: a panel on a terminal, and plain lines elsewhere."""

import contextlib
import os
import shutil
import sys
import time
from typing import Any

from pyonmf.events import HIGHEST_KEY, LOWEST_KEY, NoteEvent, key_name
from pyonmf.host.concert import Concert
from pyonmf.stage.view import View, view

_QUIET_DB, _CLIPPING_DB, _QUIET_S = -50.0, -0.2, 5.0
_BLACK = (1, 3, 6, 8, 10)
_GREEN, _RED, _PLAIN = "\x1b[1;32m", "\x1b[1;31m", "\x1b[0m"


def note_line(event: NoteEvent) -> str:
    delay_ms = 1000 * (event.decided_at_s - event.time_s)
    return (
        f"{event.time_s:8.2f} s  {key_name(event.pitch):<4} velocity {event.velocity:3}  "
        f"after {delay_ms:3.0f} ms  {event.instrument}"
    )


def _keyboard(sounding: set[int], width: int) -> list[str]:
    """Black keys above white ones. A narrow terminal loses the ends, which are rarely played."""
    spare = max(0, HIGHEST_KEY + 1 - LOWEST_KEY - width)
    keys = range(LOWEST_KEY + spare // 2, HIGHEST_KEY + 1 - (spare + 1) // 2)
    rows = [
        "".join(
            " "
            if (key % 12 in _BLACK) != black
            else f"{_GREEN}#{_PLAIN}"
            if key in sounding
            else rest
            for key in keys
        )
        for black, rest in ((True, "'"), (False, "."))
    ]
    names = "".join(key_name(key).ljust(12) for key in keys if key % 12 == 0)
    return [*rows, (" " * (-keys[0] % 12) + names)[:width].rstrip()]


class Monitor:
    """It draws with a few joins of strings, so it holds the GIL for a fraction of a block."""

    def __init__(self, concert: Concert, quiet: bool) -> None:
        self._concert, self._quiet, self._begun = concert, quiet, False
        self._panel = sys.stdout.isatty() and os.environ.get("TERM") != "dumb" and not quiet
        self._height = self._shown = 0
        self._loud_at: dict[str, float] = {}
        self._states: dict[str, str] = {}
        if self._panel and sys.platform == "win32":
            os.system("")  # turns on escape codes in the console

    def _warning(self, name: str, peak_db: float) -> str:
        if peak_db > _QUIET_DB or name not in self._loud_at:
            self._loud_at[name] = time.monotonic()
        if peak_db > _CLIPPING_DB:
            return "CLIPPING: lower the gain"
        return "too quiet: raise the gain" * (time.monotonic() > self._loud_at[name] + _QUIET_S)

    def _draw(self, seen: View) -> str:
        status = seen.status
        width, height = shutil.get_terminal_size()
        rows = [
            (
                "{}:{:02}  ".format(*divmod(int(status["time_s"]), 60))
                + f"notes {status['notes']}  "
                f"load {status['load']:.0%}  late blocks {status['late_blocks']}"
                + f"  dropped packets {status['dropped_packets']}" * seen.controlled
                + f"  scene {status['scene']}" * bool(status["scene"]),
                "MUTED" * int(status["muted"]),
            )
        ]
        for name, (level_db, peak_db, tuning_hz) in seen.inputs.items():
            meter = ("=" * round((level_db + 60) / 3)).ljust(20)[:20]
            tuning = f"A = {tuning_hz:.1f} Hz"
            rows.append(
                (f"{name} [{meter}] peak {peak_db:4.0f} dB  {tuning}", self._warning(name, peak_db))
            )
        if at := seen.position:
            place = f"bar {at.bar} beat {int(at.beat)}  tempo {at.tempo_bpm:.0f}"
            rows.append(
                (f"score  {place}  confidence {at.confidence:.0%}  cue {seen.last_cue or '-'}", "")
            )
        for name, (sent, state) in seen.routes.items():
            count = f"route {name}: {sent} notes, "
            rows.append((count + state, "") if state.startswith("ok") else (count.rstrip(), state))
        recent = [key_name(event.pitch) for event in seen.recent[-(width - 8) // 4 :]]
        rows.append(("recent " + " ".join(recent), ""))
        lines = _keyboard(seen.sounding, width - 1)
        for text, alarm in rows:
            alarm = alarm[: width // 2]
            lines.append(text[: width - 2 - len(alarm)] + f" {_RED}{alarm}{_PLAIN}" * bool(alarm))
        lines = lines[: height - 1]
        up, self._height = f"\x1b[{self._height}F" * bool(self._height), len(lines)
        return up + "".join(f"{line}\x1b[K\n" for line in lines)

    def _changes(self, seen: View) -> str:
        count, recent = int(seen.status["notes"]), seen.recent
        lines = [note_line(event) for event in recent[max(0, len(recent) - count + self._shown) :]]
        self._shown = count
        states = {f"route {name}": state for name, (_, state) in seen.routes.items()}
        states |= {"scene": str(seen.status["scene"]), "cue": seen.last_cue}
        states["bar"] = str(seen.position.bar) if seen.position else ""
        for name, (_, peak_db, _) in seen.inputs.items():
            states[f"input {name}"] = self._warning(name, peak_db) or "ok"
        lines += [
            f"{k}: {state}" for k, state in states.items() if state != self._states.get(k, "")
        ]
        self._states = states
        return "".join(line + "\n" for line in lines)

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError):  # losing the terminal must not end the music
            sys.stdout.write(text)
            sys.stdout.flush()

    def show(self) -> None:
        if not self._begun:
            source, self._begun = self._concert.source, True
            driver = "a file" if source.driver == "manual" else source.driver
            self._write(
                f"listening to {driver} at {source.rate} Hz, {source.block} frames; Ctrl-C ends\n"
            )
        if not self._quiet:
            self._write((self._draw if self._panel else self._changes)(view(self._concert.stage)))

    def close(self) -> None:
        if self._begun:
            self.show()
            status: dict[str, Any] = self._concert.stage.status()
            self._write(
                "{notes} notes in {time_s:.1f} s, {late_blocks} late blocks\n".format(**status)
            )
