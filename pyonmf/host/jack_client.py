"""The graph as a client of a JACK server. pyo's own cannot outlive the server."""

import ctypes
import threading
import time
from ctypes import CFUNCTYPE, c_int, c_uint32, c_ulong, c_void_p

import numpy as np

from pyonmf.errors import PyonmfError
from pyonmf.host.driver import Exchange
from pyonmf.host.jack import (
    IS_INPUT,
    IS_OUTPUT,
    JACK_NAME,
    input_ports,
    open_client,
    output_ports,
    read_ports,
)
from pyonmf.quiet import quiet_libraries
from pyonmf.setup.plans import Audio

_AUDIO = b"32 bit float mono audio"
_CAPTURE_LATENCY = 0
_PLAYBACK_LATENCY = 1
_LEAVING_S = 0.3  # that the server is given to call once more
_Process = CFUNCTYPE(c_int, c_uint32, c_void_p)
_Shutdown = CFUNCTYPE(None, c_void_p)


class JackClient:
    """A Driver, with the ports input_1, output_1 and so on."""

    name = "jack"
    dropouts = 0  # the server's xruns may be any client's

    def __init__(
        self, jack: ctypes.CDLL, client: c_void_p, audio: Audio, inputs: int, outputs: int
    ) -> None:
        self._jack = jack
        self._client = client
        self.rate: int = jack.jack_get_sample_rate(client)
        self.block: int = jack.jack_get_buffer_size(client)
        self.audible = outputs > 0
        self.has_failed = False
        ports = read_ports(jack, client)
        self._sources = input_ports(audio.device, inputs, ports) if inputs else []
        self._sinks = output_ports(audio.output_device, outputs, ports) if outputs else []
        jack.jack_port_register.restype = c_void_p
        jack.jack_port_name.restype = ctypes.c_char_p
        self._inputs = [self._register(f"input_{n + 1}", IS_INPUT) for n in range(inputs)]
        self._outputs = [self._register(f"output_{n + 1}", IS_OUTPUT) for n in range(outputs)]
        # This kind of call keeps the GIL, which the audio thread would have to win back.
        self._buffer = ctypes.PYFUNCTYPE(c_void_p, c_void_p, c_uint32)(
            ("jack_port_get_buffer", jack)
        )
        self._views: dict[tuple[int, int], np.ndarray] = {}
        self._heard = np.zeros((inputs, self.block), np.float32)
        self._exchange: Exchange | None = None
        self._leaving = False
        self._left = threading.Event()
        self._callbacks = (_Process(self._process), _Shutdown(self._on_shutdown))

    def _register(self, name: str, direction: int) -> c_void_p:
        port = self._jack.jack_port_register(
            self._client, name.encode(), _AUDIO, c_ulong(direction), c_ulong(0)
        )
        if not port:
            raise PyonmfError(f"JACK refuses the port {name}: start jackd with a higher --port-max")
        return c_void_p(port)

    def _samples(self, port: c_void_p, frames: int) -> np.ndarray:
        """A server has a fixed number of buffers, so their views are kept."""
        key = (self._buffer(port, frames), frames)
        if key not in self._views:
            self._views[key] = np.ctypeslib.as_array((ctypes.c_float * frames).from_address(key[0]))
        return self._views[key]

    def _process(self, frames: int, _: object) -> int:
        if self._leaving or not self._exchange:
            self._left.set()
            return 1
        if self._heard.shape[1] != frames:
            self._heard = np.zeros((len(self._inputs), frames), np.float32)
        for number, port in enumerate(self._inputs):
            self._heard[number] = self._samples(port, frames)
        played = self._exchange(self._heard)
        for number, port in enumerate(self._outputs):
            self._samples(port, frames)[:] = played[number]
        return 0

    def _on_shutdown(self, _: object) -> None:
        self.has_failed = True

    def _latency_s(self, ports: list[c_void_p], mode: int) -> float:
        if self.has_failed or self._leaving or not ports:
            return 0.0
        frames = (c_uint32 * 2)()  # the least and the most
        self._jack.jack_port_get_latency_range(ports[0], mode, frames)
        return int(frames[1]) / self.rate

    @property
    def latency_s(self) -> float:
        return self._latency_s(self._outputs, _PLAYBACK_LATENCY)

    @property
    def input_latency_s(self) -> float:
        return self._latency_s(self._inputs, _CAPTURE_LATENCY)

    def start(self, exchange: Exchange) -> None:
        jack, client = self._jack, self._client
        with quiet_libraries():
            jack.jack_set_process_callback(client, self._callbacks[0], None)
            jack.jack_on_shutdown(client, self._callbacks[1], None)
            self._exchange = exchange
            if jack.jack_activate(client):
                raise PyonmfError("the JACK server does not let pyonmf run: restart it")
            for source, port in zip(self._sources, self._inputs, strict=True):
                jack.jack_connect(client, source.encode(), jack.jack_port_name(port))
            for port, sink in zip(self._outputs, self._sinks, strict=False):
                jack.jack_connect(client, jack.jack_port_name(port), sink.encode())

    def close(self) -> None:
        """JACK would cancel a running thread, maybe with the GIL, so it is asked to end first."""
        if self._leaving:
            return
        self._leaving = True
        if self._exchange and not self.has_failed and self._left.wait(_LEAVING_S):
            time.sleep(0.01)  # for it to return
        with quiet_libraries():
            self._jack.jack_client_close(self._client)


def open_jack(audio: Audio, inputs: int, outputs: int) -> JackClient | None:
    """None if no server answers."""
    if not (opened := open_client(JACK_NAME)):
        return None
    jack, client = opened
    try:
        return JackClient(jack, client, audio, inputs, outputs)
    except BaseException:
        with quiet_libraries():
            jack.jack_client_close(client)
        raise
