"""Clients of a JACK server, in a process that outlives it.

Once a server has gone, libjack frees all of a process's clients at the next `jack_client_open`,
whoever still holds them. So every client is known here, and they are closed before that.
"""

import contextlib
import ctypes
import ctypes.util
import functools
import threading
from collections.abc import Callable, Iterator
from ctypes import c_char_p, c_int, c_void_p

from pyonmf.libraries import abandon_portaudio, in_pyo_wheel
from pyonmf.quiet import quiet_libraries

_NO_START_SERVER = 1
_Shutdown = ctypes.CFUNCTYPE(None, c_void_p)

_opening = threading.RLock()
_clients: list["JackHandle"] = []


class JackHandle:
    """`handle` may be used with `library` under `lock`, for as long as `is_alive`.

    `on_gone` is called on JACK's thread when the server has gone. `on_close` is called before the
    client closes, to let go of whatever else of JACK's its owner holds.
    """

    def __init__(self, library: ctypes.CDLL, handle: c_void_p) -> None:
        self.library = library
        self.handle = handle
        self.lock = threading.RLock()
        self.is_alive = True
        self.on_gone: Callable[[], object] = lambda: None
        self.on_close: Callable[[], object] = lambda: None
        self._callback = _Shutdown(self._gone)
        library.jack_on_shutdown(handle, self._callback, None)
        _clients.append(self)

    def _gone(self, _: object) -> None:
        self.is_alive = False
        abandon_portaudio()  # if the user's program loaded it first, it has a client too
        self.on_gone()

    def close(self) -> None:
        with _opening, self.lock, quiet_libraries():
            if self in _clients:
                _clients.remove(self)
                self.on_close()
                self.is_alive = False
                self.library.jack_client_close(self.handle)


@contextlib.contextmanager
def opening() -> Iterator[None]:
    """Within it, another library may open a client."""
    with _opening, quiet_libraries():
        if not all(client.is_alive for client in _clients):
            for client in list(_clients):
                client.on_gone()  # which it may not have heard yet
                client.close()
        yield


@functools.cache
def _libraries() -> list[ctypes.CDLL]:
    def load(*paths: str | None) -> Iterator[ctypes.CDLL]:
        for path in filter(None, paths):
            with contextlib.suppress(OSError):
                yield ctypes.CDLL(path)

    # The system's comes first and alone: a wheel's would only call into it, once that is loaded.
    found = list(load("libjack.so.0")) or list(load(in_pyo_wheel("jack")))
    return found or list(load(*map(ctypes.util.find_library, ("jack", "libjack64"))))


def open_client(name: str) -> JackHandle | None:
    """None if no server answers."""
    with opening():
        for library in _libraries():
            library.jack_client_open.argtypes = (c_char_p, c_int, c_void_p)
            library.jack_client_open.restype = c_void_p
            if handle := library.jack_client_open(name.encode(), _NO_START_SERVER, None):
                return JackHandle(library, c_void_p(handle))
    return None
