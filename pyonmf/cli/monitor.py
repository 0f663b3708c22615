"""What `live` and `run` show: a panel with keys on a terminal, and plain lines elsewhere."""

import contextlib
import shutil
import time
import warnings
from collections import deque
from concurrent.futures import Future
from typing import Any

from pyonmf.cli import keys, terminal
from pyonmf.cli.panel import Row, cue_text, panel, printable, reports, troubles
from pyonmf.events import NoteEvent, key_name
from pyonmf.host.concert import Concert
from pyonmf.stage.commands import Reply
from pyonmf.stage.view import View, outcomes, view

_ANSWER_S = 0.5  # a key's command is waited for, since the next key may build on it
_NOTICE_S = 5.0
_READING_S = 0.1  # more, for each letter of a notice
_MOST_WARNINGS = 20
_MOST_UNANSWERED = 32


def note_line(event: NoteEvent) -> str:
    """A note-on, with the delay of its detection."""
    delay_ms = 1000 * (event.decided_at_s - event.time_s)
    return (
        f"{event.time_s:8.2f} s  {key_name(event.pitch):<4} velocity {event.velocity:3}  "
        f"after {delay_ms:3.0f} ms  {event.instrument}"
    )


def _heading(concert: Concert) -> str:
    source = concert.graph
    file = concert.stage.setup.audio.file or concert.stage.setup.midi_file
    heard = printable(file.name) if file else source.driver
    heading = f"listening to {heard} at {source.rate} Hz, {source.block} frames"
    if file and source.driver != "manual":
        heading += f", with output to {source.driver}"
    return heading


class Monitor:
    """It draws with a few joins of strings, so it holds the GIL for a fraction of a block."""

    def __init__(self, concert: Concert, quiet: bool) -> None:
        self._concert = concert
        self._quiet = quiet
        self._drawing = terminal.has_screen() and not quiet
        self._stack = contextlib.ExitStack()
        self._heading = ""
        self._links: list[str] = []  # as last shown
        self._notes_shown = 0
        self._states = {"audio": "ok"}  # so that only its loss and return are told
        self._unanswered: deque[tuple[str, Future[list[Reply]]]] = deque(maxlen=_MOST_UNANSWERED)
        self._notice = Row([])  # the outcome of the last key, reload or keep
        self._notice_until = 0.0
        self._outcomes: dict[str, tuple[str, bool]] = {}  # of reload and keep, as last shown
        self._warnings: deque[tuple[Any, ...]] = deque(maxlen=_MOST_WARNINGS)
        if self._drawing:  # the panel would hide them: it shows them, and they are printed after it
            self._stack.callback(self._print_warnings)
            self._stack.callback(setattr, warnings, "showwarning", warnings.showwarning)
            warnings.showwarning = lambda *warning, **_: self._warnings.append(warning)

    def _print_warnings(self) -> None:
        while self._warnings:
            warnings.showwarning(*self._warnings.popleft())

    def _obey_keys(self) -> None:
        wait_s = _ANSWER_S
        for key in terminal.pressed():
            for words in keys.commands(key, view(self._concert.stage)):
                answer = self._concert.ask(*words)
                self._unanswered.append((words[0], answer))
                try:
                    answer.exception(wait_s)
                except TimeoutError:
                    wait_s = 0
        while self._unanswered and self._unanswered[0][1].done():
            name, answer = self._unanswered.popleft()
            if refusal := answer.exception():
                self._notify(str(refusal), failed=True)
            else:
                self._notify("", failed=False)
                self._outcomes.pop(name, None)  # it may end just as it did before

    def _notify(self, text: str, failed: bool) -> None:
        """Each notice takes the place of the one before."""
        self._notice = Row([], text, 4) if failed else Row([text], priority=4)
        self._notice_until = time.monotonic() + _NOTICE_S + _READING_S * len(text) if text else 0

    def _new_outcomes(self, seen: View) -> list[tuple[str, bool]]:
        before = self._outcomes
        self._outcomes = outcomes(seen.status)
        return [now for name, now in self._outcomes.items() if now != before.get(name)]

    def _draw(self, seen: View) -> str:
        more = [Row([self._heading], priority=0)]
        more += [Row([f"page {link}"]) for link in self._concert.links]
        more.append(Row(keys.legend(seen)))
        for text, failed in self._new_outcomes(seen):
            self._notify(text, failed)
        if time.monotonic() < self._notice_until:
            more.append(self._notice)
        else:  # a mistake in the file stays up while it is being mended
            more += [Row([], text, 3) for text, failed in self._outcomes.values() if failed]
        more += [Row([f"warning: {warning[0]}"]) for warning in list(self._warnings)[-3:]]
        return "\x1b[H" + "\x1b[K\n".join(panel(seen, more, *shutil.get_terminal_size())) + "\x1b[J"

    def _changes(self, seen: View) -> str:
        """The notes and states that are new since the last call, a line for each."""
        status = seen.status
        new_notes = int(status["notes"]) - self._notes_shown
        self._notes_shown += new_notes
        lines = [note_line(event) for event in seen.recent[max(0, len(seen.recent) - new_notes) :]]
        states = {f"route {name}": state for name, (_, state, _) in seen.routes.items()}
        states["scene"] = str(status["scene"])
        name = str(status.get("last_cue_name", ""))
        title = cue_text(seen, "last_cue")
        states["cue"] = name if title == name else f"{name} ({title})"
        states["audio"] = str(status.get("audio", "ok"))
        states["bar"] = str(status.get("bar", ""))
        states |= {f"input {name}": troubles(seen, name) or "ok" for name in seen.inputs}
        states |= {title: text for title, text in reports(seen).items() if "memory" not in title}
        for title, state in states.items():
            if state != self._states.get(title, ""):
                lines.append(f"{title}: {state}")
        self._states = states
        lines += [text for text, _ in self._new_outcomes(seen)]
        return "".join(printable(line) + "\n" for line in lines)

    def show(self) -> None:
        """Call it about ten times a second, from the main thread."""
        if not self._heading:
            self._heading = _heading(self._concert)
            self._links = self._concert.links.copy()
            terminal.write(f"{self._heading}; Ctrl-C ends\n")
            if self._drawing:
                self._stack.enter_context(terminal.taken())
        if self._links != self._concert.links:  # the token has been renewed
            self._links = self._concert.links.copy()
            if not self._drawing:
                terminal.write("".join(f"page: {link}\n" for link in self._links))
        if self._drawing:
            self._obey_keys()
            terminal.write(self._draw(view(self._concert.stage)))
        elif not self._quiet:
            terminal.write(self._changes(view(self._concert.stage)))

    def close(self) -> None:
        """Gives the terminal back, and leaves the last state on it."""
        self._stack.close()
        if not self._heading:
            return
        seen = view(self._concert.stage)
        if self._drawing:
            terminal.write("\n".join([*panel(seen, [], *shutil.get_terminal_size()), ""]))
        elif not self._quiet:
            terminal.write(self._changes(seen))
        summary = "{notes} notes in {time_s:.1f} s, {late_blocks} late blocks\n"
        terminal.write(summary.format(**seen.status))
