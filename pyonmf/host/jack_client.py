"""The graph as a client of a JACK server. pyo's own cannot outlive the server."""

import ctypes
import math
import time
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_uint32, c_ulong, c_void_p

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError
from pyonmf.host.driver import Exchange
from pyonmf.host.jack import (
    IS_INPUT,
    IS_OUTPUT,
    JACK_NAME,
    input_ports,
    output_ports,
    read_ports,
    take_names,
)
from pyonmf.libjack import JackHandle, open_client
from pyonmf.quiet import quiet_libraries
from pyonmf.setup.plans import Audio

_AUDIO = b"32 bit float mono audio"
_CAPTURE_LATENCY = 0
_PLAYBACK_LATENCY = 1
_PULLED_S = 1.0  # a server that is closing pulls every cable, but is gone sooner than this
_Process = CFUNCTYPE(c_int, c_uint32, c_void_p)

Cable = tuple[str, str]  # one of our ports, such as input_1, and the full name of another


class JackClient:
    """A Driver, with the ports input_1, output_1 and so on.

    `planned` are the cables that the set-up asks for. Each is made again when the port at its other
    end has gone and come back. `cables` are those that it has lately had, whoever made them: a
    successor makes those whose other end it finds.
    """

    name = "jack"
    dropouts = 0  # the server's xruns may be any client's

    def __init__(
        self, client: JackHandle, inputs: int, outputs: int, planned: set[Cable], cables: set[Cable]
    ) -> None:
        self._client = client
        self._jack = jack = client.library
        self.rate: int = jack.jack_get_sample_rate(client.handle)
        self.block: int = jack.jack_get_buffer_size(client.handle)
        self.planned = planned
        self.cables = set(cables)
        self.latency_s = 0.0
        self.input_latency_s = 0.0
        self.output_fault = ""
        self._awaited = set(cables)  # to be made once their other end is there
        self._seen_at: dict[Cable, float] = {}
        jack.jack_port_register.restype = c_void_p
        jack.jack_port_by_name.restype = c_void_p
        jack.jack_port_name.restype = c_char_p
        jack.jack_port_get_connections.restype = POINTER(c_char_p)
        self._ports: dict[str, c_void_p] = {}
        self._inputs = [self._register(f"input_{n + 1}", IS_INPUT) for n in range(inputs)]
        self._outputs = [self._register(f"output_{n + 1}", IS_OUTPUT) for n in range(outputs)]
        # This kind of call keeps the GIL, which the audio thread would have to win back.
        prototype = ctypes.PYFUNCTYPE(c_void_p, c_void_p, c_uint32)
        self._buffer = prototype(("jack_port_get_buffer", jack))
        self._views: dict[tuple[int, int], Array] = {}
        self._heard = np.zeros((inputs, self.block), np.float32)
        self._exchange: Exchange | None = None
        self._callback = _Process(self._process)

    def _register(self, name: str, direction: int) -> c_void_p:
        port = self._jack.jack_port_register(
            self._client.handle, name.encode(), _AUDIO, c_ulong(direction), c_ulong(0)
        )
        if not port:
            raise PyonmfError(f"JACK refuses the port {name}: start jackd with a higher --port-max")
        return self._ports.setdefault(name, c_void_p(port))

    def _samples(self, port: c_void_p, frames: int) -> Array:
        """A server has a fixed number of buffers, so their views are kept."""
        key = (self._buffer(port, frames), frames)
        if key not in self._views:
            self._views[key] = np.ctypeslib.as_array((ctypes.c_float * frames).from_address(key[0]))
        return self._views[key]

    def _process(self, frames: int, _: object) -> int:
        assert self._exchange
        if self._heard.shape[1] != frames:
            self._heard = np.zeros((len(self._inputs), frames), np.float32)
        for number, port in enumerate(self._inputs):
            self._heard[number] = self._samples(port, frames)
        played = self._exchange(self._heard)
        for number, port in enumerate(self._outputs):
            self._samples(port, frames)[:] = played[number]
        return 0

    @property
    def audible(self) -> bool:
        return bool(self._outputs) and not self.output_fault

    @property
    def has_failed(self) -> bool:
        return not self._client.is_alive

    def start(self, exchange: Exchange) -> None:
        with self._client.lock, quiet_libraries():
            if self._client.is_alive:
                self._jack.jack_set_process_callback(self._client.handle, self._callback, None)
                self._exchange = exchange
            if self.has_failed or self._jack.jack_activate(self._client.handle):
                raise PyonmfError("the JACK server does not let pyonmf run: restart it")
        self.mend()

    def _connect(self, cable: Cable) -> bool:
        ours, theirs = cable
        ends = [self._jack.jack_port_name(self._ports[ours]), theirs.encode()]
        with quiet_libraries():
            ordered = ends if ours.startswith("output") else ends[::-1]
            return not self._jack.jack_connect(self._client.handle, *ordered)

    def _latency_s(self, ports: list[c_void_p], mode: int) -> float:
        frames = (c_uint32 * 2)()  # the least and the most
        if ports:
            self._jack.jack_port_get_latency_range(ports[0], mode, frames)
        return int(frames[1]) / self.rate

    def mend(self) -> None:
        jack = self._jack
        with self._client.lock:
            if self.has_failed:
                return
            present = {
                (ours, theirs)
                for ours, port in self._ports.items()
                for theirs in take_names(jack, jack.jack_port_get_connections(port))
            }
            now = time.monotonic()
            self._seen_at |= dict.fromkeys(present, now)
            self._awaited -= present
            cables = self.cables | present
            for cable in cables - present:
                is_there = jack.jack_port_by_name(self._client.handle, cable[1].encode())
                if cable in self._awaited and is_there and self._connect(cable):
                    self._awaited.remove(cable)
                    self._seen_at[cable] = now
                elif cable in self.planned and (cable in self._awaited or not is_there):
                    self._awaited.add(cable)
                elif now > self._seen_at.get(cable, -math.inf) + _PULLED_S:
                    cables.remove(cable)
                    self._awaited.discard(cable)
                    self._seen_at.pop(cable, None)
            self.cables = cables
            self.latency_s = self._latency_s(self._outputs, _PLAYBACK_LATENCY)
            self.input_latency_s = self._latency_s(self._inputs, _CAPTURE_LATENCY)
        outgoing = {cable for cable in cables if cable[0].startswith("output")}
        all_gone = outgoing and outgoing <= self._awaited
        self.output_fault = f"the JACK port {min(outgoing)[1]} has gone" if all_gone else ""

    def close(self) -> None:
        self._client.close()


def _planned_cables(client: JackHandle, audio: Audio, inputs: int, outputs: int) -> set[Cable]:
    ports = read_ports(client)
    sources = input_ports(audio.device, inputs, ports) if inputs else []
    sinks = output_ports(audio.output_device, outputs, ports) if outputs else []
    incoming = {(f"input_{number}", port) for number, port in enumerate(sources, 1)}
    return incoming | {(f"output_{number}", port) for number, port in enumerate(sinks, 1)}


def open_jack(
    audio: Audio, inputs: int, outputs: int, old: JackClient | None = None
) -> JackClient | None:
    """None if no server answers. It takes over the cables of `old`, whose server has gone."""
    if not (client := open_client(JACK_NAME)):
        return None
    try:
        with client.lock, quiet_libraries():
            planned = old.planned if old else _planned_cables(client, audio, inputs, outputs)
            return JackClient(client, inputs, outputs, planned, old.cables if old else planned)
    except BaseException:
        client.close()
        raise
