"""Keeps a plug-in going: remembers its state, and starts it again when it fails."""

import threading
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from pyonmf.arrays import Array
from pyonmf.errors import reason
from pyonmf.events import RoutedEvent
from pyonmf.plugins.catalog import Plugin
from pyonmf.plugins.midi import MidiEncoder
from pyonmf.plugins.process import PluginFailure, PluginProcess, opening_error

_MOST_WAITING = 4096
_FIRST_PAUSE_S = 0.1  # before it is started again. It doubles while the plug-in keeps failing
_LONGEST_PAUSE_S = 30.0
_TOLD_S = 60.0  # of playing, for which the state tells of a failure


class Supervisor:
    """One thread calls `start`, `block` and `restart`, which wait. Any thread may call the rest.

    The state is what the plug-in was given: its file, its program, and the parameters and
    controllers that have moved since. So it is known even when the plug-in can no longer be asked.
    """

    def __init__(
        self, plugin: Plugin, state_file: Path | None, rate: int, block: int, offline: bool
    ) -> None:
        self.plugin = plugin
        self.values: list[float] = []  # of the parameters, by number
        self.failures = 0
        self.pause_s = 0.0  # that is due before `restart`
        self.process: PluginProcess | None = None  # None while it is down
        self._opening = (plugin, state_file, rate, block, offline)
        self._told_blocks = round(_TOLD_S * rate / block)
        self._telling = 0  # blocks
        self._trouble = ""
        self._inbox: deque[RoutedEvent | None] = deque()
        self._midi = MidiEncoder()
        self._lock = threading.Lock()  # over the following
        self._program: int | None = None
        self._moved: dict[int, float] = {}
        self._program_is_new = False
        self._unsent: dict[int, float] = {}
        self._starting: PluginProcess | None = None
        self._closed = False

    @property
    def state(self) -> str:
        if not self.process:
            return f"the plug-in {self._trouble}: starting it again"
        return f"the plug-in {self._trouble}, and was started again" if self._telling else "ok"

    def send(self, event: RoutedEvent | None) -> None:
        """None ends all notes, as does a backlog."""
        if len(self._inbox) >= _MOST_WAITING:
            self._inbox.clear()
            self._inbox.append(None)
        self._inbox.append(event)

    def set_program(self, program: int) -> None:
        """This also sets every parameter."""
        with self._lock:
            self._program = program
            self._program_is_new = True
            self._moved = {}
            self._unsent = {}

    def set_parameter(self, number: int, value: float) -> None:
        with self._lock:
            self._moved[number] = self._unsent[number] = value

    def value(self, number: int) -> float:
        return self._moved.get(number, self.values[number])

    def _events(self) -> Iterator[RoutedEvent | None]:
        try:
            while True:
                yield self._inbox.popleft()
        except IndexError:
            return

    def _launch(self) -> None:
        """Notes that came while it was down are dropped, since they would all sound at once."""
        process = PluginProcess()
        try:
            with self._lock:
                self._starting = process
                if self._closed:
                    raise PluginFailure("was closed")
            self.values = process.open(*self._opening).values
            with self._lock:
                program = self._program
                changes = dict(self._moved)
                self._program_is_new = False
                self._unsent = {}
            self._midi.encode(self._events())
            self.values = process.block(program, changes, self._midi.restart())[1] or self.values
        except BaseException:
            process.close()
            raise
        self.process = process

    def start(self) -> None:
        """Raises PyonmfError if the plug-in cannot be played."""
        try:
            self._launch()
        except PluginFailure as failure:
            raise opening_error(self.plugin, failure) from None

    def restart(self) -> None:
        try:
            self._launch()
        except Exception as error:  # whatever it is, the caller's thread must go on
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.failures += 1
        cause = reason(error).partition(": ")[0]
        self._trouble = cause if isinstance(error, PluginFailure) else f"failed ({cause})"
        longer_s = min(2 * self.pause_s, _LONGEST_PAUSE_S)
        self.pause_s = longer_s if self._telling else _FIRST_PAUSE_S
        self._telling = self._told_blocks

    def block(self) -> Array | None:
        """The sound of all that has been sent so far. None if the plug-in is down."""
        if not (process := self.process):
            return None
        with self._lock:
            program = self._program if self._program_is_new else None
            changes = self._unsent
            self._program_is_new = False
            self._unsent = {}
        try:
            sound, values = process.block(program, changes, self._midi.encode(self._events()))
        except Exception as error:
            self._fail(error)
            self.process = None
            process.close()
            return None
        self.values = values or self.values
        self._telling = max(self._telling - 1, 0)
        return sound

    def close(self) -> None:
        with self._lock:
            self._closed = True
        if self._starting:
            self._starting.close()
