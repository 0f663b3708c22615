"""One of PortAudio's streams, which calls a function for each block."""

import atexit
import contextlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import reason
from pyonmf.host.devices import Device, Format, unopenable
from pyonmf.libraries import abandon_portaudio, load_sounddevice
from pyonmf.quiet import quiet_libraries

_PERIODS = 4  # of an ALSA card's buffer. It hands over each as it fills, so they add no delay
_CLOSING_S = 1.0
_SOUND_PORTAUDIO = 19 << 16  # the first version number after that of the one in pyo's wheel

# Takes the input and fills the output, frames x channels. One that the stream lacks has none.
Callback = Callable[[Array, Array], None]


def _is_pulseaudio(device: Device) -> bool:
    """Its plugin keeps the input that we are late for. PipeWire's and the others' drop it.

    Which of them is behind 'default' shows only in the plugins that ALSA has loaded.
    """
    with contextlib.suppress(OSError):
        loaded = Path("/proc/self/maps").read_bytes()
        if device.name == "default":
            return b"module_pcm_pulse" in loaded and b"module_pcm_pipewire" not in loaded
    return device.name == "pulse"


def _latency_s(side: Format, block: int) -> float:
    device, block_s = side.device, block / side.rate
    low_s, high_s = device.latencies_s
    if device.is_shared:
        return low_s if device.is_input and _is_pulseaudio(device) else max(high_s, 2 * block_s)
    blocks = _PERIODS if device.api == "ALSA" else 1 if device.is_input else 2
    return max(low_s, blocks * block_s)


class CardStream:
    """An input, an output, or both of one card.

    The PortAudio in pyo's wheel aborts the process when its own thread meets an error of ALSA's.
    So there a thread of ours reads and writes instead.
    """

    def __init__(
        self, source: Format | None, sink: Format | None, block: int, callback: Callback
    ) -> None:
        self._library = library = load_sounddevice()
        sides = [side for side in (source, sink) if side]
        self._device = sides[0].device
        self._callback = callback
        self._reads = source is not None
        self._writes = sink is not None
        self._nothing = np.zeros((block, 0), np.float32)
        self._out = np.zeros((block, sink.channels if sink else 0), np.float32)
        self._pump: threading.Thread | None = None
        self._closing = False
        self._ended = False
        self.blocks = 0
        self.dropouts = 0
        each = [side.options() | {"latency": _latency_s(side, block)} for side in sides]
        options: dict[str, Any] = each[0]
        if len(each) == 2:
            options = {key: (value, each[1][key]) for key, value in each[0].items()}
        if self._device.api == "ALSA" and library.get_portaudio_version()[0] < _SOUND_PORTAUDIO:
            self._pump = threading.Thread(target=self._run, name="pyonmf audio", daemon=True)
        else:
            options["callback"] = self._duplex if source and sink else self._simplex
            options["finished_callback"] = self._end
        kind = "Stream" if source and sink else "InputStream" if source else "OutputStream"
        try:
            with quiet_libraries():
                self._stream = getattr(library, kind)(sides[0].rate, block, **options)
        except library.PortAudioError as error:
            raise unopenable(self._device, reason(error)) from None
        latencies_s = np.ravel(self._stream.latency)
        self.input_latency_s = float(latencies_s[0]) if source else 0.0
        self.output_latency_s = float(latencies_s[-1]) if sink else 0.0

    def _duplex(self, heard: Array, out: Array, _frames: int, _time: object, status: Any) -> None:
        self.dropouts += status.input_overflow or status.output_underflow
        self.blocks += 1
        self._callback(heard, out)

    def _simplex(self, samples: Array, frames: int, time: object, status: Any) -> None:
        if self._reads:
            self._duplex(samples, self._nothing, frames, time, status)
        else:
            self._duplex(self._nothing, samples, frames, time, status)

    def _end(self) -> None:
        self._ended = True

    def _run(self) -> None:
        heard = self._nothing
        try:
            if self._reads and self._writes:  # or the output would always be on the point of dry
                for _ in range(self._stream.write_available // len(self._out)):
                    self._stream.write(self._out)
            while not self._closing:
                if self._reads:
                    heard, overflowed = self._stream.read(len(self._out))
                    self.dropouts += overflowed
                self.blocks += 1
                self._callback(heard, self._out)
                if self._writes:
                    self.dropouts += self._stream.write(self._out)
        except self._library.PortAudioError:
            self._end()

    @property
    def has_failed(self) -> bool:
        return self._ended and not self._closing

    def start(self) -> None:
        try:
            with quiet_libraries():
                self._stream.start()
        except self._library.PortAudioError as error:
            raise unopenable(self._device, reason(error)) from None
        if self._pump:
            self._pump.start()
            atexit.register(self._end_pump_at_exit, self._pump)

    def _end_pump_at_exit(self, pump: threading.Thread) -> None:
        """Before sounddevice ends PortAudio, which frees the stream."""
        self._closing = True
        pump.join(_CLOSING_S)
        if pump.is_alive():
            abandon_portaudio()

    def close(self) -> None:
        self._closing = True
        if self._pump and self._pump.is_alive():
            if sys.is_finalizing():  # it will never run again
                return
            self._pump.join()
        atexit.unregister(self._end_pump_at_exit)
        with quiet_libraries(), contextlib.closing(self._stream):
            self._stream.abort()
