"""Gives notes to voices, and writes the blocks of their streams."""

from collections import deque

from pyonmf.events import Event, Expression, NoteEvent, key_hz
from pyonmf.host.taps import Output, Table

STREAMS = ("pitch", "velocity", "trigon", "trigoff")
CURVES = ("cents", "loudness", "swell")  # the last is loudness over velocity
_MOST_WAITING = 4096


class Voices:
    """`write` runs on the audio thread; any thread may `send`."""

    def __init__(self, poly: int, block: int) -> None:
        self.scale = 0
        self.first = 0
        self.last = 127
        self.channel = 0
        self.central_key: int | None = None
        self.stealing = True
        self.outputs = [[Output(block) for _ in STREAMS] for _ in range(poly)]
        self.curves = [[Output(block) for _ in CURVES] for _ in range(poly)]
        self.tables: list[Table] = [one for row in (*self.outputs, *self.curves) for one in row]
        self.curved = False  # whether anything reads them
        self._block = block
        self._free = deque(range(poly))  # longest free first, so that releases ring out
        self._held: dict[tuple[int, int], int] = {}  # oldest first
        self._written: dict[int, int] = {}  # per voice changed in this block, the next sample
        self._inbox: deque[Event | None] = deque()

    def send(self, event: Event | None) -> None:
        """None ends all notes, as does a backlog while no server is running."""
        if len(self._inbox) >= _MOST_WAITING:
            self._inbox.clear()
            self._inbox.append(None)
        self._inbox.append(event)

    def write(self) -> None:
        while self._written:
            pitch, velocity, on, off = (o.samples for o in self.outputs[self._written.popitem()[0]])
            pitch[:] = pitch[-1]
            velocity[:] = velocity[-1]
            on[:] = off[:] = 0
        while self._inbox:
            event = self._inbox.popleft()
            if event is None:
                for key in list(self._held):
                    self._end(key)
                continue
            if isinstance(event, Expression):
                if (voice := self._held.get((event.channel, event.pitch))) is not None:
                    self._curve(voice, event.cents, event.loudness)
                continue
            self._end((event.channel, event.pitch))
            heard = self.first <= event.pitch <= self.last and self.channel in (0, event.channel)
            if event.is_on and heard:
                self._begin(event)

    def _sample(self, voice: int) -> int:
        """Each change takes a sample of its own, so that envelopes see an off before an on."""
        at = self._written.get(voice, 0)
        self._written[voice] = min(at + 1, self._block - 1)
        return at

    def _curve(self, voice: int, cents: float, loudness: float) -> None:
        if self.curved:
            values = (cents, loudness, loudness / self.outputs[voice][1].samples[-1])
            for output, value in zip(self.curves[voice], values, strict=True):
                output.samples[:] = value

    def _end(self, key: tuple[int, int]) -> None:
        if (voice := self._held.pop(key, None)) is not None:
            at = self._sample(voice)
            _, velocity, _, off = self.outputs[voice]
            velocity.samples[at:] = 0
            off.samples[at] = 1
            self._free.append(voice)

    def _begin(self, event: NoteEvent) -> None:
        if not self._free and self.stealing:
            self._end(next(iter(self._held)))
        if self._free:
            voice = self._held[event.channel, event.pitch] = self._free.popleft()
            at = self._sample(voice)
            pitch, velocity, on, _ = self.outputs[voice]
            centre = (self.first + self.last) // 2 if self.central_key is None else self.central_key
            scaled = (event.pitch, key_hz(event.pitch), 2 ** ((event.pitch - centre) / 12))
            pitch.samples[at:] = scaled[self.scale]
            velocity.samples[at:] = event.velocity / 127
            on.samples[at] = 1
            self._curve(voice, event.cents, event.velocity / 127)
