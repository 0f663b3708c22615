"""Keeps the graph joined to its device, through pulled cables and restarted servers."""

import contextlib
import threading
import time
from collections.abc import Callable

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError
from pyonmf.host.adapter import Adapter
from pyonmf.host.card import Card
from pyonmf.host.device_list import OutputLister
from pyonmf.host.devices import find_again
from pyonmf.host.driver import Driver, Exchange
from pyonmf.host.jack_client import JackClient, open_jack
from pyonmf.host.opening import open_device, reopen_card
from pyonmf.host.stall import StallDetector
from pyonmf.libraries import abandon_portaudio, restart_portaudio
from pyonmf.setup.plans import Audio

PATIENCE_S = 30.0  # for which a lost input is tried, before the run ends
_LOOK_S = 0.25
_RETRY_S = 0.5
_LISTING_S = 2.0
_CLOSING_S = 1.0


class _Link:
    """One opening of the device. Once it `is_cut`, a device that wakes up gets only silence."""

    def __init__(
        self, driver: Driver, compute: Exchange, shape: tuple[int, int, int], rate: int
    ) -> None:
        """`shape` and `rate` are the graph's, as an Adapter takes them."""
        self.driver = driver
        self.compute = compute
        self.blocks = 0
        self.is_cut = False
        self.adapter = Adapter(self._block, shape, rate, driver.rate)
        self._silence = np.zeros(shape[1:], np.float32)
        self._stall = StallDetector()

    def _block(self, heard: Array) -> Array:
        return self._silence if self.is_cut else self.compute(heard)

    def exchange(self, heard: Array) -> Array:
        self.blocks += 1
        return self.adapter.exchange(heard)

    def has_stopped(self) -> bool:
        return self.driver.has_failed or self._stall.has_stalled(self.blocks)


class Connection:
    """`rate` and `block` are those that the device had at first, and are what the graph gets.

    `poll` notices a loss and never waits. Whatever can hang is done on a thread of its own.
    """

    def __init__(self, audio: Audio, driver: Driver, inputs: int, outputs: int) -> None:
        self.name = driver.name
        self.rate = driver.rate
        self.block = driver.block
        self._shape = (inputs, outputs, driver.block)
        self._audio = audio
        self._first = driver
        self._inputs = inputs
        self._outputs = outputs
        self._link = _Link(driver, lambda heard: heard, self._shape, self.rate)  # until `start`
        self._past_dropouts = 0
        self._lost_at: float | None = None
        self._restarting = False  # for the output's sake: no loss, unless it fails
        self._obstacle = ""  # why the last attempt to open it again failed
        self._lister: OutputLister | None = None
        self._listed_at = 0.0
        self._output_was_listed = False
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="pyonmf device", daemon=True)

    @classmethod
    def open(cls, audio: Audio, inputs: int, outputs: int, rate: int) -> "Connection | None":
        """None if there is no device, and none is needed. Without `inputs`, `rate` is preferred."""
        driver = open_device(audio, inputs, outputs, open_jack, rate)
        return cls(audio, driver, inputs, outputs) if driver else None

    @property
    def is_running(self) -> bool:
        """Whether blocks come from the device."""
        link = self._link
        return not link.is_cut and (self._lost_at is None or link.blocks > 0)

    @property
    def audible(self) -> bool:
        return self.is_running and self._link.driver.audible

    @property
    def latency_s(self) -> float:
        return self._link.driver.latency_s + self._link.adapter.delay_s

    @property
    def input_latency_s(self) -> float:
        return self._link.driver.input_latency_s

    @property
    def dropouts(self) -> int:
        return self._past_dropouts + self._link.driver.dropouts

    @property
    def _loss(self) -> str:
        what = "the audio device" if self._inputs else "the audio output"
        return f"{'the JACK server' if self.name == 'jack' else what} has stopped"

    @property
    def state(self) -> str:
        """For the status."""
        if self._lost_at is not None and self._inputs:
            return f"{self._loss}: trying again for {PATIENCE_S:.0f} s"
        fault = self._link.driver.output_fault if self._lost_at is None else self._loss
        return f"{fault}: waiting for it" if fault else "ok"

    def start(self, compute: Exchange) -> None:
        self._link.compute = compute
        self._first.start(self._link.exchange)
        self._keeper.start()

    def poll(self, on_lost: Callable[[str], object], on_back: Callable[[], object]) -> None:
        """The two are called only for an input. Raises once that has been away for too long."""
        restarting = self._restarting
        link = self._link
        if not link.is_cut and link.has_stopped():
            link.is_cut = True
        if self._lost_at is None and link.is_cut and not (restarting or self._restarting):
            self._lost_at = time.monotonic()
            if self._inputs:
                on_lost(self.state)
        elif self._lost_at is not None and not link.is_cut and link.blocks:
            self._lost_at = None
            self._obstacle = ""
            if self._inputs:
                on_back()
        if self._inputs and self._lost_at and time.monotonic() > self._lost_at + PATIENCE_S:
            cause = f" ({self._obstacle})" if self._obstacle else ""
            raise PyonmfError(f"{self._loss}{cause}: check it, then start again")

    def _keep(self) -> None:
        while not self._closing.wait(_LOOK_S):
            if self._link.is_cut:
                if self._lost_at is not None:  # so that `poll` tells of every loss
                    self._reconnect()
                continue
            self._link.driver.mend()
            if self._output_needs_restart():
                self._restarting = True
                self._link.is_cut = True
                self._reconnect()
        self._stop_listing()
        self._link.driver.close()

    def _output_needs_restart(self) -> bool:
        """Whether the card's output is plugged in again, as a device that PortAudio does not know.

        The restart breaks the input for a moment, so it is made once for each return.
        """
        card = self._first
        if not (isinstance(card, Card) and card.sink and self._link.driver.output_fault):
            self._stop_listing()
            self._output_was_listed = False
            self._listed_at = time.monotonic()
            return False
        if time.monotonic() < self._listed_at + _LISTING_S:
            return False
        listed = False
        with contextlib.suppress(PyonmfError):
            self._lister = self._lister or OutputLister()
            listed = find_again(card.sink.device, self._lister.outputs()) is not None
        self._listed_at = time.monotonic()
        has_returned = listed and not self._output_was_listed
        self._output_was_listed = listed
        return has_returned

    def _stop_listing(self) -> None:
        if self._lister:
            self._lister.close()
            self._lister = None

    def _open_again(self, old: Driver) -> Driver:
        """The same device, and never another that has become the default meanwhile."""
        if isinstance(old, JackClient):
            if client := open_jack(self._audio, self._inputs, self._outputs, old):
                return client
            raise PyonmfError("it does not answer")
        assert isinstance(self._first, Card)
        sides = filter(None, (self._first.source, self._first.sink))
        if not all(side.device.is_shared for side in sides):  # a sound server keeps its name
            restart_portaudio()
        return reopen_card(self._first, self._inputs, self._outputs, self._audio.sample_rate)

    def _reconnect(self) -> None:
        old = self._link.driver
        old.close()
        while not self._closing.is_set():
            try:
                driver = self._open_again(old)
                link = _Link(driver, self._link.compute, self._shape, self.rate)
                try:
                    driver.start(link.exchange)
                except PyonmfError:
                    driver.close()
                    raise
            except PyonmfError as error:
                self._obstacle = str(error).partition(": ")[0]
                self._restarting = False
                self._closing.wait(_RETRY_S)
            else:
                self._past_dropouts += old.dropouts
                self._link = link
                self._restarting = False
                return

    def close(self) -> None:
        """A frozen sound server never lets go, so it is given up on."""
        self._closing.set()
        if self._keeper.ident is None:
            self._keeper.start()
        self._keeper.join(_CLOSING_S)
        if self._keeper.is_alive():
            abandon_portaudio()
