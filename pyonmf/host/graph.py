"""The audio of a performance: blocks of input, steps that read them, and instruments."""

import contextlib
import ctypes
import sys
import threading
import time
from collections.abc import Callable, Sequence

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError, reason
from pyonmf.host.connection import Connection
from pyonmf.host.mixer import Mixer, MixerChannel
from pyonmf.host.plain_sounds import InputMonitor, PinkNoise
from pyonmf.host.player import Player
from pyonmf.host.polyphony import SynthInstrument
from pyonmf.host.timing import Timing
from pyonmf.instrument import Instrument
from pyonmf.io.audio import AudioFile
from pyonmf.routes.osc import Value
from pyonmf.setup.plans import Audio

_RATE = 48000  # where neither a device nor a file has one
_MONITOR_GAIN = 0.6
_CLOSING_S = 1.0
_UNBROKEN_S = 0.005  # Python's switch interval while a block is computed

Step = Callable[[], object]


class _Steps:
    """`functions` is replaced whole, so the audio thread reads it with no lock."""

    def __init__(self) -> None:
        self.functions: tuple[Step, ...] = ()
        self._added: dict[object, Step] = {}
        self._changing = threading.Lock()

    def add(self, function: Step) -> Callable[[], None]:
        token = object()

        def remove() -> None:
            with self._changing:
                self._added.pop(token, None)
                self.functions = tuple(self._added.values())

        with self._changing:
            self._added[token] = function
            self.functions = tuple(self._added.values())
        return remove


class AudioGraph(contextlib.AbstractContextManager["AudioGraph"]):
    """Listens to `channels` (from 1; 0 is a device's first or a file's mix), and has `outputs`.

    Each block fills `inputs`, runs the steps, mixes the instruments into `output`, and runs the
    late steps. `rate`, `block` and the identity of every array hold for the graph's whole life.

    Add to it, `start`, and call `poll` often from one thread. A file that is not `paced`, and that
    no device plays, runs as fast as it can. After a file's end the graph goes on in silence for as
    long as `linger` answers true. While a device is lost, it goes on in real time without it.
    With `offline` there is no device and no thread: call `process` for each block.
    """

    def __init__(
        self,
        audio: Audio,
        channels: Sequence[int],
        *,
        outputs: int = 0,
        paced: bool = True,
        offline: bool = False,
    ) -> None:
        self.linger: Callable[[], bool] = lambda: False
        self.on_lost: Callable[[str], object] = lambda reason: None  # `poll` calls these two
        self.on_back: Callable[[], object] = lambda: None
        self.late = 0  # blocks
        self.dropouts = 0
        self._offline = offline
        self._steps = _Steps()
        self._late_steps = _Steps()
        self._computing = threading.Lock()
        self._nothing = ctypes.create_string_buffer(1)
        self._stopping = False
        self._over = False
        self._failure: BaseException | None = None
        self._pacer: threading.Thread | None = None
        self._player: Player | None = None
        self._connection: Connection | None = None
        self._card_mixer: Mixer | None = None  # of `output` and the monitored inputs
        channels = list(dict.fromkeys(channels))
        with contextlib.ExitStack() as stack:
            file = None
            if audio.file:
                file = stack.enter_context(AudioFile(audio.file, max([0, *channels]) or None))
            inputs = max(1, *channels) if channels and not file else 0
            self.rate = file.rate if file else audio.sample_rate or _RATE
            self.block = audio.block
            self.file_length_s = file.frames / file.rate if file else 0.0  # 0 if it states none
            if not offline and (inputs or outputs or audio.driver != "auto"):
                self._connection = Connection.open(audio, inputs, outputs, file.rate if file else 0)
            if self._connection:
                stack.callback(self._connection.close)
                self.rate = self._connection.rate
                self.block = self._connection.block
            self._paced = bool(self._connection or paced or not file) and not offline
            if file:
                self._player = Player(file, channels or [0], self.rate, self.block)
                stack.callback(self._player.close)
            rows = len(channels or [0]) if file else max([1, *channels])
            self._heard = np.zeros((rows, self.block), np.float32)
            self.inputs = {
                channel: self._heard[place if file else max(channel, 1) - 1]
                for place, channel in enumerate(channels)
            }
            self._mixer = Mixer(outputs, self.rate, self.block)
            self.output = self._mixer.output
            self._silence = np.zeros_like(self.output)
            # A step finds the block before here, which cannot yet have come back through a room.
            self.feeds = list(self._mixer.feeds)
            self.timing = Timing(self.block / self.rate)
            self.times_s = self.timing.times_s
            self._stack = stack.pop_all()

    def add_step(self, function: Step) -> Callable[[], None]:
        """Call `function` in each block before sound is made. Gives what undoes this."""
        return self._steps.add(function)

    def add_late_step(self, function: Step) -> Callable[[], None]:
        """Call `function` in each block once `output` is ready. Gives what undoes this."""
        return self._late_steps.add(function)

    def add_instrument(self, instrument: Instrument) -> MixerChannel:
        return self._mixer.add(instrument)

    def add_synth(self, name: str, expressive: bool = False) -> MixerChannel:
        return self.add_instrument(SynthInstrument(name, self.rate, self.block, expressive))

    def add_monitor(self, channel: int) -> MixerChannel:
        """Make one of `inputs` audible, as a file that stands in for the player should be.

        It joins on the way to the card, so it is in neither `output` nor `feeds`.
        """
        self._card_mixer = self._card_mixer or Mixer(len(self.output), self.rate, self.block)
        monitor = self._card_mixer.add(InputMonitor(self.inputs[channel]))
        monitor.gain = _MONITOR_GAIN
        return monitor

    def add_noise(self) -> tuple[PinkNoise, MixerChannel]:
        """A sound check's, on every output. It is silent until its `playing` is set."""
        noise = PinkNoise(self.rate, self.block)
        channel = self.add_instrument(noise)
        channel.outputs = range(1, len(self.output) + 1)
        return noise, channel

    @property
    def driver(self) -> str:
        """portaudio, jack, or with no device manual."""
        return self._connection.name if self._connection else "manual"

    @property
    def audible(self) -> bool:
        """Whether `output` reaches a card just now."""
        return bool(self._connection and self._connection.audible)

    @property
    def latency_s(self) -> float:
        """From a block's being computed to its leaving the card."""
        return self._connection.latency_s if self._connection else 0.0

    @property
    def round_trip_s(self) -> float:
        """The card's latency in and out."""
        return self.latency_s + (self._connection.input_latency_s if self._connection else 0.0)

    @property
    def blocks(self) -> int:
        return self.timing.blocks

    @property
    def load(self) -> float:
        """The share of the time that the graph has lately taken."""
        return self.timing.load

    @property
    def file_ended(self) -> bool:
        return bool(self._player and self._player.ended)

    def status(self) -> dict[str, Value]:
        return {
            "load": 0.0 if self._offline else self.load,
            "late_blocks": self.late,
            "audio": self._connection.state if self._connection else "ok",
            "sound_resets": self._mixer.resets,
        }

    def _compute(self, heard: Array | None) -> None:
        self.timing.begin()
        if self._player:
            self._player.fill(self._heard)
        else:
            self._heard[:] = heard if heard is not None and len(heard) else 0
        for step in self._steps.functions:
            step()
        self._mixer.mix()
        for step in self._late_steps.functions:
            step()
        self.timing.end()

    def _exchange(self, heard: Array | None) -> Array:
        """One block, on the audio thread. That is briefly two, as a device goes or comes back."""
        if not self._computing.acquire(blocking=False):
            return self._silence
        switch_s = sys.getswitchinterval()
        try:
            if self._stopping or self._failure:
                return self._silence
            # A thread that this block wakes would otherwise take the GIL from it after 0.2 ms.
            if self._paced:
                sys.setswitchinterval(_UNBROKEN_S)
                # So would the thread that has just had to give it up, which waits by the old
                # interval. This empty call lets the GIL go for an instant, and that wait restarts.
                ctypes.memset(self._nothing, 0, 0)
            self._compute(heard)
            if card_mixer := self._card_mixer:
                card_mixer.bus[:] = self.output
                card_mixer.mix()
                return card_mixer.output
            return self.output
        except BaseException as error:  # a driver would print it, and stop or repeat a block
            self._failure = error
            return self._silence
        finally:
            if self._paced:
                sys.setswitchinterval(switch_s + 1e-7)  # it is rounded down to microseconds
            self._computing.release()

    def process(self) -> bool:
        """Compute one block of an offline graph. False once the file has ended."""
        if self._player and not self._player.has_block:
            self._player.read_ahead()
        self._compute(None)
        self._check_file()
        return not self.file_ended

    def start(self) -> None:
        if self._offline:
            return
        if self._player and self._paced:
            self._player.start_reading()
        if self._connection:
            self._connection.start(self._exchange)
        else:
            self._start_pacer()

    def _start_pacer(self) -> None:
        if not (self._pacer and self._pacer.is_alive()):
            self._pacer = threading.Thread(target=self._pace, name="pyonmf audio", daemon=True)
            self._pacer.start()

    def _pace(self) -> None:
        """Stands in for a device, while there is none."""
        due = time.perf_counter()
        while not (self._stopping or self._failure or self._is_over()):
            if self._paced:
                due += self.block / self.rate
                time.sleep(max(0.0, due - time.perf_counter()))
            elif self._player and not self._player.has_block:
                self._player.read_ahead()
            while self._player and not (self._player.has_block or self._stopping):
                time.sleep(0.005)
            if self._connection and self._connection.is_running:
                return
            self._exchange(None)

    def _is_over(self) -> bool:
        self._over = self._over or (self.file_ended and not self.linger())
        return self._over

    def _check_file(self) -> None:
        if self._player and self._player.ended and self._player.error:
            raise self._player.error

    def _count_late(self) -> None:
        """A drop-out is most often the late block itself, so the two are not added."""
        late = self.timing.late
        dropouts = self._connection.dropouts if self._connection else 0
        if self._paced:
            self.timing.review()
        self.late += max(self.timing.late - late, dropouts - self.dropouts)
        self.dropouts = dropouts

    def poll(self) -> bool:
        """False once a file has ended. Raises if a step failed, or the input is lost for good."""
        self._check_file()
        if self._failure:
            cause = f"{type(self._failure).__name__}: {reason(self._failure)}"
            raise PyonmfError(f"the audio code failed ({cause}): start again") from self._failure
        if self._is_over():
            return False
        self._count_late()
        self._mixer.drop_closed()
        if self._connection and not self._stopping:
            self._connection.poll(self.on_lost, self.on_back)
            if not self._connection.is_running:
                self._start_pacer()
        return True

    def stop(self) -> None:
        """No block will begin once this returns. It does not wait for a device, which may hang."""
        self._stopping = True
        if self._pacer:
            self._pacer.join(_CLOSING_S)
        if self._computing.acquire(timeout=_CLOSING_S):
            self._computing.release()

    def close(self) -> None:
        self.stop()
        self._stack.close()

    def __exit__(self, *_: object) -> None:
        self.close()
