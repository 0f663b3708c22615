"""Loading the sound libraries. Wheels for Linux bring their own, which may not suit the system."""

import atexit
import contextlib
import ctypes
import ctypes.util
import importlib
import importlib.util
import io
import os
import platform
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from pyonmf.errors import PyonmfError, reason
from pyonmf.quiet import quiet_libraries

_REFUSED_BY_JACK = b"-" * 64  # a client's name, which PortAudio keeps the address of


def prefer_system_jack() -> None:
    """Call before importing a wheel that holds a libjack.

    A JACK server speaks only to the library of its own protocol, and PipeWire only to its own
    stand-in. Symbols that are loaded globally take the place of those in the wheel.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            ctypes.CDLL("libjack.so.0", ctypes.RTLD_GLOBAL)


def load_pyo() -> None:
    os.environ.setdefault("PYO_GUI_WX", "0")
    # Its ALSA looks for the PulseAudio and PipeWire plugins where only Red Hat keeps them.
    plugins = f"/usr/lib/{platform.machine()}-linux-gnu/alsa-lib"
    if os.path.isdir(plugins):
        os.environ.setdefault("ALSA_PLUGIN_DIR", plugins)
    prefer_system_jack()
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # a notice about toolkits for windows
            importlib.import_module("pyo")
    except ImportError as error:
        raise PyonmfError(
            f"live audio needs pyo ({reason(error)}), which has wheels only for x86-64 Linux and "
            "Windows and for Apple silicon: build it with 'pip install pyo', "
            "or work on files with 'pyonmf transcribe'"
        ) from error


def in_pyo_wheel(name: str) -> str | None:
    """The path of a library that pyo's wheel for Linux holds."""
    spec = importlib.util.find_spec("pyo")
    found = (
        Path(spec.origin).parent.parent.glob(f"pyo.libs/lib{name}-*")
        if spec and spec.origin
        else ()
    )
    return next(map(str, found), None)


def _silence_alsa(portaudio: str) -> None:
    """It prints a line for each underrun. The handler must be a C function that needs no GIL."""
    for library in (portaudio, "libasound.so.2"):  # the plugins use the system's in any case
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(library).snd_lib_error_set_handler(ctypes.CDLL(None).getpid)


@contextlib.contextmanager
def _without_jack(portaudio: str | None) -> Iterator[None]:
    """PortAudio joins any JACK server, and aborts when it is ended after that server has gone.

    It has no switch for that. JACK refuses a name so long, and PipeWire obeys the variable.
    """
    if portaudio:
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(portaudio).PaJack_SetClientName(_REFUSED_BY_JACK)
    is_ours = "PIPEWIRE_NOJACK" not in os.environ
    os.environ.setdefault("PIPEWIRE_NOJACK", "1")
    try:
        yield
    finally:
        if is_ours:
            os.environ.pop("PIPEWIRE_NOJACK", None)


def load_sounddevice() -> ModuleType:
    """Its wheel for Linux holds no PortAudio. Where the system has none either, it gets pyo's."""
    if loaded := sys.modules.get("sounddevice"):
        return loaded
    find = ctypes.util.find_library
    linux = sys.platform == "linux"
    portaudio = (find("portaudio") or in_pyo_wheel("portaudio")) if linux else None
    try:
        if portaudio:
            _silence_alsa(portaudio)
            ctypes.util.find_library = lambda name: portaudio if name == "portaudio" else find(name)
        with quiet_libraries(), _without_jack(portaudio):
            return importlib.import_module("sounddevice")
    except Exception as error:  # it has a kind of its own for a PortAudio that will not start
        raise PyonmfError(
            f"PortAudio cannot be started ({reason(error)}): install it (on Debian, "
            "libportaudio2), restart the sound server, or use --jack"
        ) from None
    finally:
        ctypes.util.find_library = find


def restart_portaudio() -> None:
    """Only this makes it list the devices anew. It ends all streams, and has no public switch."""
    library = load_sounddevice()
    try:
        with quiet_libraries(), _without_jack(None):
            while library._initialized:  # noqa: SLF001
                library._terminate()  # noqa: SLF001
            library._initialize()  # noqa: SLF001
    except library.PortAudioError as error:
        raise PyonmfError(f"PortAudio cannot be started ({reason(error)})") from None


def abandon_portaudio() -> None:
    """Once it may hang, sounddevice must not end it at exit. It has no public switch."""
    if handler := getattr(sys.modules.get("sounddevice"), "_exit_handler", None):
        atexit.unregister(handler)
