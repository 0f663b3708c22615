"""A sound card's input and output, through sounddevice.

pyo's own PortAudio driver needs an output, and one rate for it and the input, asks for the highest
latency, and crashes when there is no device.
"""

import contextlib
import threading
import time

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError
from pyonmf.host.bridge import Bridge
from pyonmf.host.card_stream import CardStream
from pyonmf.host.devices import Format, best_format
from pyonmf.host.driver import Exchange
from pyonmf.host.stall import StallDetector

_RETRY_S = 1.0


def _is_one_card(source: Format, sink: Format) -> bool:
    same = source.device.number == sink.device.number and source.rate == sink.rate
    return source.device.api == "ASIO" or (same and not source.device.is_shared)


def _spread(played: Array, out: Array) -> None:
    """Frames x channels, both. A card with one output gets the mean of a pair."""
    count = played.shape[1]
    if out.shape[1] < count:
        out[:, 0] = 0.5 * (played[:, 0] + played[:, 1])
    else:
        out[:, :count] = played
        out[:, count:] = 0


class _Output:
    """An output with a clock of its own, playing what is put into its `bridge`."""

    def __init__(self, sink: Format, rate: int, outputs: int, block: int) -> None:
        self.bridge = Bridge(rate, sink.rate, outputs, block)
        self._taken = np.zeros((block, outputs), np.float32)
        self._stall = StallDetector()
        self.stream = CardStream(None, sink, block, self._fill)

    def _fill(self, _: Array, out: Array) -> None:
        self.bridge.take(self._taken)
        _spread(self._taken, out)

    @property
    def dropouts(self) -> int:
        return self.stream.dropouts + self.bridge.gaps

    def has_stopped(self) -> bool:
        return self.stream.has_failed or self._stall.has_stalled(self.stream.blocks)


class Card:
    """A Driver. The input's callback computes the graph, or the output's if there is no input.

    The two share a stream only when they are one card. Otherwise trouble at the output would
    restart both, and lose input.
    """

    name = "portaudio"

    def __init__(
        self, source: Format | None, sink: Format | None, inputs: int, outputs: int, block: int
    ) -> None:
        clock = source or sink
        assert clock
        self.rate = clock.rate
        self.block = block
        self.source = source
        self.sink = sink
        self.output_fault = ""
        self._inputs = inputs
        self._outputs = outputs
        self._exchange: Exchange | None = None
        self._output: _Output | None = None
        self._past_dropouts = 0
        self._retry_at = 0.0
        self._mending = threading.Lock()
        self._closed = False
        self._is_split = bool(source and sink and not _is_one_card(source, sink))
        self._stream = CardStream(source, None if self._is_split else sink, block, self._compute)
        try:
            if sink and self._is_split:
                self._output = _Output(sink, self.rate, outputs, block)
        except BaseException:
            self._stream.close()
            raise

    def _compute(self, heard: Array, out: Array) -> None:
        assert self._exchange
        played = self._exchange(heard.T[: self._inputs]).T
        if out.shape[1]:
            _spread(played, out)
        elif output := self._output:
            output.bridge.put(played)

    @property
    def audible(self) -> bool:
        return self.sink is not None and not self.output_fault

    @property
    def latency_s(self) -> float:
        if output := self._output:
            return output.stream.output_latency_s + output.bridge.delay_s
        return self._stream.output_latency_s

    @property
    def input_latency_s(self) -> float:
        return self._stream.input_latency_s

    @property
    def dropouts(self) -> int:
        output = self._output
        return self._stream.dropouts + self._past_dropouts + (output.dropouts if output else 0)

    @property
    def has_failed(self) -> bool:
        return self._stream.has_failed

    def start(self, exchange: Exchange) -> None:
        self._exchange = exchange
        if self._output:  # it first, since that may take a while
            self._output.stream.start()
        self._stream.start()

    def mend(self) -> None:
        """Opens an output of its own again, at whatever rate that has by now."""
        with self._mending:
            if self._closed or not (self.sink and self._is_split):
                return
            if (output := self._output) and output.has_stopped():
                self.output_fault = f"the output {self.sink.device.name} has stopped"
                self._output = None
                self._past_dropouts += output.dropouts
                output.stream.close()
            if not self._output and time.monotonic() >= self._retry_at:
                self._retry_at = time.monotonic() + _RETRY_S
                with contextlib.suppress(PyonmfError):
                    self._reopen(best_format(self.sink.device, self._outputs, [self.rate]))

    def _reopen(self, sink: Format) -> None:
        output = _Output(sink, self.rate, self._outputs, self.block)
        try:
            output.stream.start()
        except PyonmfError:
            output.stream.close()
            raise
        self._output = output
        self.output_fault = ""

    def close(self) -> None:
        with self._mending:
            if not self._closed:
                self._closed = True
                self._stream.close()
                if self._output:
                    self._output.stream.close()
