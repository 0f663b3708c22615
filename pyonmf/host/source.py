"""Where the sound comes from, a device or a file, and the running of its server."""

import contextlib
import queue
import threading
import time
from collections.abc import Generator, Sequence

import numpy as np
import pyo
import soxr

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError
from pyonmf.host.server import boot_server
from pyonmf.host.taps import Output, Step
from pyonmf.io.audio import AudioFile
from pyonmf.quiet import quiet_libraries
from pyonmf.setup.plans import Audio

_AHEAD_S = 1.0  # of a file that is read before it is needed
_STALLED_S = 3.0
_TIMES = 1 << 12


class _Player:
    """Plays a file into the graph. Another thread reads it, so the audio thread does no I/O."""

    def __init__(self, file: AudioFile, channels: Sequence[int], rate: int, block: int) -> None:
        self._file, self._rate, self._block = file, rate, block
        self._mix = np.transpose([file.mix(channel) for channel in channels])
        self._ready: queue.SimpleQueue[Array | None] = queue.SimpleQueue()
        self.blocks = self._read()
        self.outputs = [Output(block) for _ in channels]
        self.ended = False

    def _read(self) -> Generator[Array, None, None]:
        left = np.zeros((0, len(self.outputs)), np.float32)
        stream = soxr.ResampleStream(self._file.rate, self._rate, len(self.outputs))
        for columns in self._file.columns():
            mixed = np.nan_to_num(columns, posinf=0, neginf=0) @ self._mix
            left = np.vstack(
                [left, mixed if self._rate == self._file.rate else stream.resample_chunk(mixed)]
            )
            while len(left) >= self._block:
                yield left[: self._block].T
                left = left[self._block :]
        yield np.pad(left, ((0, self._block - len(left)), (0, 0))).T

    def read_ahead(self) -> None:
        while self._ready.qsize() * self._block < _AHEAD_S * self._rate:
            self._ready.put(next(self.blocks, None))

    @property
    def has_block(self) -> bool:
        return not self._ready.empty()

    def step(self) -> None:
        rows = self._ready.get() if self.has_block else np.zeros(len(self.outputs))
        self.ended |= rows is None
        for index, output in enumerate(self.outputs):
            output.samples[:] = 0 if rows is None else rows[index]


class Source(contextlib.AbstractContextManager["Source"]):
    """A booted server with a signal for each of `channels` (from 1; 0 is a file's mix).

    Build the graph, `start`, call `poll` often from one thread, and `close`.
    """

    def __init__(self, audio: Audio, channels: Sequence[int], sounding: bool) -> None:
        self._stack, self._player = contextlib.ExitStack(), None
        self.blocks = self.late = 0
        self.times_s = np.zeros(_TIMES)  # ring: how long the whole graph took, per block
        self._began = self._seen_at = 0.0
        self._seen, self._stopping = 0, False
        self._pump: threading.Thread | None = None
        with contextlib.ExitStack() as stack:
            file = (
                stack.enter_context(AudioFile(audio.file, max(channels) or None))
                if audio.file
                else None
            )
            inputs = 0 if file else max(1, *channels)
            self.server, self.driver = boot_server(
                audio, inputs, sounding, file.rate if file else 0
            )
            stack.callback(self._shut_down)
            self.rate, self.block = (
                round(self.server.getSamplingRate()),
                self.server.getBufferSize(),
            )
            if file:
                self._player = _Player(file, channels, self.rate, self.block)
                stack.callback(self._player.blocks.close)
                self._player.read_ahead()
            stack.callback(
                Step(self._begin_block, self._player.outputs if self._player else ()).close
            )
            if self._player:
                self.signals = [output.start() for output in self._player.outputs]
            else:
                self.signals = [pyo.Input(max(channel, 1) - 1) for channel in channels]
            stack.callback(self.signals.clear)
            self._stack = stack.pop_all()

    def _begin_block(self) -> None:
        now = time.perf_counter()
        self.late += self.blocks > 0 and now - self._began > 2 * self.block / self.rate
        self._began = now
        if self._player:
            self._player.step()

    def _end_block(self) -> None:
        self.times_s[self.blocks % _TIMES] = time.perf_counter() - self._began
        self.blocks += 1

    @property
    def load(self) -> float:
        """The share of the time that the graph has lately taken."""
        recent = self.times_s.take(range(self.blocks - 100, self.blocks), mode="wrap")
        return float(recent.mean() * self.rate / self.block)

    def start(self) -> None:
        self._stack.callback(Step(self._end_block).close)
        with quiet_libraries():
            self.server.start()
        self._seen_at = time.monotonic()
        if self.driver == "manual":
            self._pump = threading.Thread(
                target=self._run_manually, name="pyonmf audio", daemon=True
            )
            self._pump.start()

    def _run_manually(self) -> None:
        assert self._player
        due = time.perf_counter()
        while not (self._stopping or self._player.ended):
            due += self.block / self.rate
            time.sleep(max(0.0, due - time.perf_counter()))
            while not (self._player.has_block or self._stopping):
                time.sleep(0.005)
            self.server.process()

    def poll(self) -> bool:
        """False once a file has ended. Raises if the audio has died."""
        if self._player:
            self._player.read_ahead()
            if self._player.ended:
                return False
        if self.blocks != self._seen:
            self._seen, self._seen_at = self.blocks, time.monotonic()
        if not self.server.getIsBooted() or time.monotonic() > self._seen_at + _STALLED_S:
            what = "the JACK server" if self.driver == "jack" else "the audio device"
            raise PyonmfError(f"{what} has stopped: check it, then start again")
        return True

    def stop(self) -> None:
        """No block is running, or will run, once this returns."""
        self._stopping = True
        if self._pump:
            self._pump.join()
        if self.server.getIsBooted() and self.server.getIsStarted():
            with quiet_libraries():
                self.server.stop()
            time.sleep(0 if self._pump else 0.1 + 2 * self.block / self.rate)

    def _shut_down(self) -> None:
        if self.server.getIsBooted():
            with quiet_libraries():
                self.server.shutdown()

    def close(self) -> None:
        self.stop()
        self._stack.close()

    def __exit__(self, *_: object) -> None:
        self.close()
