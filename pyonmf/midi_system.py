"""The platform's MIDI system, through RtMidi, and what each platform needs beyond that."""

import contextlib
import functools
import queue
import re
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

from pyonmf import libjack
from pyonmf.errors import PyonmfError, reason, require
from pyonmf.libraries import prefer_system_jack
from pyonmf.quiet import quiet_libraries

Result = TypeVar("Result")

_MACOS = "MACOSX_CORE"
_WINDOWS = "WINDOWS_MM"
_JACK = "UNIX_JACK"
_OWN_SYSTEM = {"darwin": _MACOS, "win32": _WINDOWS}.get(sys.platform, "LINUX_ALSA")
_QUEUED = 1024  # messages of an input; the library drops what comes beyond them
_RETRY_S = 0.5
_CONNECTOR = "port"  # ALSA and JACK list the end of ours by which we are joined to another port
_OUR_CLIENT = re.compile(r"pyonmf-[a-z]+(-\d+)?:")

own_inputs: Counter[str] = Counter()  # the virtual ports that this node has made
own_outputs: Counter[str] = Counter()


def _without_number(name: str) -> str:
    """ALSA and Windows number a port anew when it is plugged in again."""
    return re.sub(r" \d+(:\d+)?$", "", name).casefold()


def _note_error(_: object, text: str, errors: list[str]) -> None:
    """It must not raise: after that, RtMidi would report no further error."""
    errors.append(text)


class _HomeThread:
    """CoreMIDI tells of new and lost ports only on the thread that made the first client."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="pyonmf midi", daemon=True).start()

    def _work(self) -> None:
        while True:
            job, future = self._jobs.get()
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)

    def call(self, job: Callable[[], Result]) -> Result:
        future: Future[Result] = Future()
        self._jobs.put((job, future))
        return future.result()


_home_thread = functools.cache(_HomeThread)
_registry = threading.RLock()  # for the home thread's start, and for `_shared`


class _Handle:
    """One of RtMidi's objects. Its failures are OSErrors, and once deleted it does nothing."""

    def __init__(self, system: str, name: str, reading: bool) -> None:
        library = require("supriya_midi", "midi", "MIDI")
        api = library.RtMidiAPI[system]
        if api not in library.get_compiled_apis():
            raise OSError(f"RtMidi was built without {system}")
        self._system = system
        self._errors: list[str] = []
        self._lock = threading.RLock()
        self.is_deleted = False
        self.inboxes: list[deque[list[int]]] = []  # one for each client that has its port open
        with quiet_libraries(), self._checked():
            self._rtmidi: Any = self._at_home(
                lambda: (
                    library.MidiIn(api, name, _QUEUED) if reading else library.MidiOut(api, name)
                )
            )
            self._rtmidi.set_error_callback(_note_error, self._errors)
            self.ports()  # without a JACK server only this fails

    def _at_home(self, job: Callable[[], Result]) -> Result:
        if self._system != _MACOS:
            return job()
        with _registry:
            home = _home_thread()
        return home.call(job)

    @contextlib.contextmanager
    def _checked(self) -> Iterator[None]:
        with self._lock:
            self._errors.clear()
            try:
                yield
            except RuntimeError as error:
                raise OSError(reason(error)) from None
            if self._errors:
                raise OSError(self._errors[0])

    def ports(self) -> list[str]:
        with self._checked():
            return [] if self.is_deleted else list(self._at_home(self._rtmidi.get_ports))

    def open(self, name: str, virtual: bool) -> None:
        with self._checked():
            if self.is_deleted or not (virtual or name in (ports := self.ports())):
                raise LookupError
            if virtual:
                self._at_home(lambda: self._rtmidi.open_virtual_port(name))
            else:
                self._at_home(lambda: self._rtmidi.open_port(ports.index(name), _CONNECTOR))

    def send(self, data: Sequence[int]) -> None:
        with self._checked():
            if not self.is_deleted:
                self._rtmidi.send_message(data)

    def fetch(self) -> None:
        """Put the next message, if there is one, in every inbox. It never waits."""
        if self._lock.acquire(blocking=False):
            try:
                if not self.is_deleted and (message := self._rtmidi.get_message()):
                    for inbox in self.inboxes:
                        inbox.append(list(message[0]))
            finally:
                self._lock.release()

    def close_port(self) -> None:
        with self._lock:
            if not self.is_deleted:
                self._at_home(self._rtmidi.close_port)

    def delete(self) -> None:
        with self._lock:
            if not self.is_deleted:
                self.is_deleted = True
                self._at_home(self._rtmidi.delete)


# Windows lets a port be open only once, even in one program. By whether it is read, and its name:
_shared: dict[tuple[bool, str], _Handle] = {}


class MidiClient:
    """A client of the platform's own MIDI system, or else of JACK. Its failures are OSErrors.

    It outlives a JACK server. Its virtual port then comes back by itself; any other seems to have
    been unplugged.
    """

    def __init__(self, name: str, reading: bool = False) -> None:
        prefer_system_jack()
        self._name = name
        self._reading = reading
        self._inbox: deque[list[int]] = deque(maxlen=_QUEUED)
        self._connection: _Handle | None = None  # that has the port open
        self._virtual = ""  # the name of the port that it has made
        self._sentinel: libjack.JackHandle | None = None
        self._closed = False
        self.is_jack = False
        try:
            self._handle = _Handle(_OWN_SYSTEM, name, reading)
        except OSError:
            self.is_jack = True
            if not self._join_jack():
                raise PyonmfError(
                    "there is no MIDI system: start JACK, or load ALSA's snd-seq, or use OSC"
                ) from None

    def _join_jack(self) -> bool:
        """RtMidi does not notice that its server has gone, so a second client does that for it."""
        with libjack.opening():
            if self._closed or not (sentinel := libjack.open_client("pyonmf-watch")):
                return False
            try:
                self._handle = _Handle(_JACK, self._name, self._reading)
                sentinel.on_close = self._handle.delete
                if self._virtual:
                    self._connect(self._virtual, virtual=True)
            except OSError:
                sentinel.close()
                return False
            rejoining = threading.Thread(target=self._rejoin_jack, daemon=True)
            sentinel.on_gone = functools.cache(rejoining.start)  # it may be told twice
            self._sentinel = sentinel
            return True

    def _rejoin_jack(self) -> None:
        while not self._closed:
            time.sleep(_RETRY_S)
            if self._join_jack():
                return

    def ports(self) -> list[str]:
        """A client whose connection has broken sees none, until it has called `disconnect`."""
        broken = self._connection and self._connection.is_deleted
        if broken or (self._sentinel and not self._sentinel.is_alive):
            return []
        return self._handle.ports()

    def _is_called(self, port: str, name: str) -> bool:
        """Sending to this node's own input, or reading its own output, would close a loop."""
        if client := _OUR_CLIENT.match(port):
            port = re.sub(r" \d+:\d+$", "", port[client.end() :])
            if port == _CONNECTOR:
                return False
            if _OUR_CLIENT.match(name):  # named with its client, so it is meant
                return name.casefold() in f"{client[0]}{port}".casefold()
        made_here = (own_outputs if self._reading else own_inputs)[port] > 0
        return not made_here and name.casefold() in port.casefold()

    def find(self, name: str) -> str | None:
        """The one port that is so named, or whose name contains `name`."""
        ports = self.ports()
        if name in ports and _OUR_CLIENT.match(name):
            return name
        matches = [port for port in ports if self._is_called(port, name)]
        if name in matches:
            return name
        if len(matches) > 1:
            raise PyonmfError(f"MIDI port '{name}' is ambiguous: use one of {', '.join(matches)}")
        return matches[0] if matches else None

    def find_again(self, port: str) -> str | None:
        """What `port` is called at present, if it is plugged in."""
        ports = sorted(self.ports(), key=lambda other: other != port)
        return next((p for p in ports if _without_number(p) == _without_number(port)), None)

    def _connect(self, name: str, virtual: bool) -> None:
        self._handle.open(name, virtual)
        self._handle.inboxes = [self._inbox]
        self._connection = self._handle

    def _share(self, name: str) -> None:
        with _registry:
            handle = _shared.get((self._reading, name))
            if not handle or handle.is_deleted:
                handle = _Handle(_WINDOWS, self._name, self._reading)
                handle.open(name, virtual=False)
                _shared[self._reading, name] = handle
            handle.inboxes = [*handle.inboxes, self._inbox]
            self._connection = handle

    @property
    def _shares(self) -> bool:
        return _OWN_SYSTEM == _WINDOWS and not self.is_jack

    def open(self, name: str, virtual: bool = False) -> None:
        remedy = "see 'pyonmf devices'"
        try:
            if not self._shares:
                self._connect(name, virtual)
            elif not virtual:
                self._share(name)
            else:
                raise OSError("no port has this name, and Windows cannot make one")
        except LookupError:
            raise PyonmfError(f"MIDI port '{name}' has gone: {remedy}") from None
        except OSError as error:
            if self._shares and not virtual:
                raise PyonmfError(
                    f"MIDI port '{name}' is held by another program, and Windows lets only one "
                    "have it: close that program, or turn the port off in its settings"
                ) from None
            raise PyonmfError(
                f"MIDI port '{name}' cannot be opened ({reason(error)}): {remedy}"
            ) from None
        if virtual:
            self._virtual = name
            (own_inputs if self._reading else own_outputs)[name] += 1

    def send(self, data: Sequence[int]) -> None:
        if connection := self._connection:
            connection.send(data)

    def receive(self) -> list[int] | None:
        if not self._inbox and (connection := self._connection):
            connection.fetch()
        return self._inbox.popleft() if self._inbox else None

    def disconnect(self) -> None:
        """From a port that has gone. It has then gone for all who share it."""
        connection, self._connection = self._connection, None
        if connection and self._shares:
            connection.delete()
        elif connection:
            connection.close_port()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self._virtual:
            (own_inputs if self._reading else own_outputs)[self._virtual] -= 1
        if self._shares and (shared := self._connection):
            with _registry:
                shared.inboxes = [inbox for inbox in shared.inboxes if inbox is not self._inbox]
                if not shared.inboxes:
                    shared.delete()
        if not self.is_jack:
            self._handle.delete()
            return
        with libjack.opening():  # which also waits for a rejoining that is under way
            if self._sentinel:
                self._sentinel.close()
