"""Where the sound comes from, a device or a file, and the running of its server."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Sequence

import pyo

from pyonmf.errors import PyonmfError
from pyonmf.host.card import CardServer
from pyonmf.host.player import Player
from pyonmf.host.server import boot_for
from pyonmf.host.taps import Step
from pyonmf.host.timing import Timing
from pyonmf.io.audio import AudioFile
from pyonmf.libraries import abandon_portaudio
from pyonmf.quiet import quiet_libraries
from pyonmf.setup.plans import Audio

_STALLED_S = 1.6  # which leaves time to end the notes within three seconds
_WAKING_S = 6.0  # that a device may take for its first block
_LONGEST_LOOK_S = 0.5  # a longer pause between polls means that this process was stopped too
_CLOSING_S = 1.0
_UNBROKEN_S = 0.005  # Python's switch interval while a block is computed


class Source(contextlib.AbstractContextManager["Source"]):
    """A booted server with a signal for each of `channels` (from 1; 0 is a file's mix).

    Build the graph, `start`, call `poll` often from one thread, and `close`. A file that is not
    `paced`, and that no device plays, runs as fast as it can. After a file's end the graph goes on
    in silence for as long as `linger` answers true.
    """

    def __init__(
        self, audio: Audio, channels: Sequence[int], sounding: bool, *, paced: bool = True
    ) -> None:
        self._stack, self._player, self._paced = contextlib.ExitStack(), None, paced
        self._seen, self._polled_at, self._stalled_s = 0, 0.0, 0.0
        self.dropouts = self.late = 0
        self._stopping = self._over = False
        self.linger: Callable[[], bool] = lambda: False
        self._pump: threading.Thread | None = None
        self._switch_s = sys.getswitchinterval()
        with contextlib.ExitStack() as stack:
            file = (
                stack.enter_context(AudioFile(audio.file, max(channels) or None))
                if audio.file
                else None
            )
            inputs = 0 if file else max(1, *channels)
            self.server, self.driver = boot_for(audio, inputs, sounding, file.rate if file else 0)
            stack.callback(self._shut_down)
            self._card = self.server if isinstance(self.server, CardServer) else None
            self.audible = self._card.is_audible if self._card else self.driver == "jack"
            self.rate = round(self.server.getSamplingRate())
            self.block = self.server.getBufferSize()
            self.timing = Timing(self.block / self.rate)
            self.times_s = self.timing.times_s
            if file:
                self._player = Player(file, channels, self.rate, self.block)
                stack.callback(self._player.close)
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
        self.timing.begin()
        # A thread that this block wakes would otherwise take the GIL from it after 0.2 ms.
        if self._paced:
            self._switch_s = sys.getswitchinterval()
            sys.setswitchinterval(_UNBROKEN_S)
        if self._player:
            self._player.step()

    def _end_block(self) -> None:
        if self._paced:
            sys.setswitchinterval(self._switch_s + 1e-7)  # it is rounded down to microseconds
        self.timing.end()

    @property
    def blocks(self) -> int:
        return self.timing.blocks

    @property
    def file_ended(self) -> bool:
        return bool(self._player and self._player.ended)

    def _is_over(self) -> bool:
        self._over = self._over or (self.file_ended and not self.linger())
        return self._over

    @property
    def load(self) -> float:
        """The share of the time that the graph has lately taken."""
        return self.timing.load

    def start(self) -> None:
        self._stack.callback(Step(self._end_block).close)
        self._paced |= self.driver != "manual"
        if self._player and self._paced:
            self._player.start_reading()
        with quiet_libraries():
            self.server.start()
        self._polled_at = time.monotonic()
        if self.driver == "manual":
            self._pump = threading.Thread(
                target=self._run_manually, name="pyonmf audio", daemon=True
            )
            self._pump.start()

    def _run_manually(self) -> None:
        assert self._player
        due = time.perf_counter()
        while not (self._stopping or self._is_over()):
            if self._paced:
                due += self.block / self.rate
                time.sleep(max(0.0, due - time.perf_counter()))
            elif not self._player.has_block:
                self._player.read_ahead()
            while not (self._player.has_block or self._stopping):
                time.sleep(0.005)
            self.server.process()

    def _count_late(self) -> None:
        """A drop-out is most often the late block itself, so the two are not added."""
        late, dropouts = self.timing.late, self._card.dropouts if self._card else 0
        if self._paced:
            self.timing.review()
        self.late += max(self.timing.late - late, dropouts - self.dropouts)
        self.dropouts = dropouts

    def _has_stalled(self) -> bool:
        before, self._polled_at = self._polled_at, time.monotonic()
        self._stalled_s += min(self._polled_at - before, _LONGEST_LOOK_S)
        if self.blocks != self._seen:
            self._seen, self._stalled_s = self.blocks, 0.0
        return self._stalled_s > (_STALLED_S if self._seen else _WAKING_S)

    def poll(self) -> bool:
        """False once a file has ended. Raises if the audio has died."""
        if self._player and self._player.ended and self._player.error:
            raise self._player.error
        if self._is_over():
            return False
        self._count_late()
        failed = self._card.has_failed if self._card else not self.server.getIsBooted()
        if failed or self._has_stalled():
            what = {"jack": "the JACK server", "manual": "the playing of the file"}
            raise PyonmfError(
                f"{what.get(self.driver, 'the audio device')} has stopped: "
                "check it, then start again"
            )
        return True

    def stop(self) -> None:
        """No block will begin once this returns. It does not wait for a device, which may hang."""
        self._stopping = True
        if self._pump:
            self._pump.join(_CLOSING_S)
        if self.server.getIsBooted() and self.server.getIsStarted():
            with quiet_libraries():
                self.server.stop()
            time.sleep(0.1 + 2 * self.block / self.rate if self.driver == "jack" else 0)

    def _shut_down(self) -> None:
        """A frozen sound server never lets go, so it is given up on."""
        if self.server.getIsBooted():
            closing = threading.Thread(target=self.server.shutdown, daemon=True)
            with quiet_libraries():
                closing.start()
                closing.join(None if self.driver == "manual" else _CLOSING_S)
            if closing.is_alive():
                abandon_portaudio()

    def close(self) -> None:
        self.stop()
        self._stack.close()

    def __exit__(self, *_: object) -> None:
        self.close()
