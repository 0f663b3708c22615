"""Keeps the graph joined to its device."""

import threading
import time
from collections.abc import Callable

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError
from pyonmf.host.adapter import Adapter
from pyonmf.host.driver import Driver, Exchange
from pyonmf.host.jack_client import open_jack
from pyonmf.host.opening import open_device
from pyonmf.libraries import abandon_portaudio
from pyonmf.quiet import quiet_libraries
from pyonmf.setup.plans import Audio

_STALLED_S = 1.6  # which leaves time to end the notes within three seconds
_WAKING_S = 6.0  # that a device may take for its first block
_LONGEST_LOOK_S = 0.5  # a longer pause between polls means that this process was stopped too
_CLOSING_S = 1.0


class Connection:
    def __init__(self, driver: Driver, inputs: int, outputs: int) -> None:
        self._driver = driver
        self._shape = (inputs, outputs, driver.block)
        self.name = driver.name
        self.rate = driver.rate
        self.block = driver.block
        self.is_running = True
        self._blocks = 0
        self._seen = 0
        self._polled_at = 0.0
        self._stalled_s = 0.0

    @classmethod
    def open(cls, audio: Audio, inputs: int, outputs: int, rate: int) -> "Connection | None":
        driver = open_device(audio, inputs, outputs, open_jack, rate)
        return cls(driver, inputs, outputs) if driver else None

    @property
    def audible(self) -> bool:
        return self._driver.audible

    @property
    def latency_s(self) -> float:
        return self._driver.latency_s

    @property
    def input_latency_s(self) -> float:
        return self._driver.input_latency_s

    @property
    def dropouts(self) -> int:
        return self._driver.dropouts

    def start(self, compute: Exchange) -> None:
        adapter = Adapter(compute, self._shape, self.rate, self._driver.rate)

        def exchange(heard: Array) -> Array:
            self._blocks += 1
            return adapter.exchange(heard)

        self._driver.start(exchange)
        self._polled_at = time.monotonic()

    def _has_stalled(self) -> bool:
        before, self._polled_at = self._polled_at, time.monotonic()
        self._stalled_s += min(self._polled_at - before, _LONGEST_LOOK_S)
        if self._blocks != self._seen:
            self._seen = self._blocks
            self._stalled_s = 0.0
        return self._stalled_s > (_STALLED_S if self._seen else _WAKING_S)

    def poll(self, on_lost: Callable[[str], object], on_back: Callable[[], object]) -> None:
        if self._driver.has_failed or self._has_stalled():
            what = "the JACK server" if self.name == "jack" else "the audio device"
            raise PyonmfError(f"{what} has stopped: check it, then start again")

    def close(self) -> None:
        """A frozen sound server never lets go, so it is given up on."""
        closing = threading.Thread(target=self._driver.close, daemon=True)
        with quiet_libraries():
            closing.start()
            closing.join(_CLOSING_S)
        if closing.is_alive():
            abandon_portaudio()
