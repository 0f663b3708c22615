"""`synth: own`: the instrument that plays notes with the player's recorded sound.

Each slice is one voice. `send` works out where it begins, loops and joins the one before, and
leaves orders that are dated in samples. So `render` has only to hand them to the voice pool.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from pyonmf.active import ActiveNotes
from pyonmf.arrays import Array
from pyonmf.events import SUSTAIN_PEDAL, ControlChange, Expression, NoteEvent, RoutedEvent
from pyonmf.improvise.excerpt import QuotedNote
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.reel import Reel
from pyonmf.improvise.voices import SEARCH_S, Voice, quoting, standing_in
from pyonmf.sampler.pool import VoicePool

_JOIN_S = 0.025  # a slice fades in over this, up to its onset
_SHORTEST_JOIN_S = 0.005  # for a note that comes too late for all of that
_OVERLAP_S = 0.06  # for which a note sounds on under an unlike one, as it would in a room
_ENTRY_S = 0.035  # after its onset, until a slurred note that follows a rest is at full strength
_RELEASE_S = 0.12
_ON_THE_WAY_S = 0.008  # for a tick of the stage, and the route's thread
_POLYPHONY = 32
_MOST_ORDERS = 4096


def lead_s(rate: int, block: int) -> float:
    """How long before its time a note must be sent, to be joined in full."""
    return _JOIN_S + SEARCH_S + block / rate + _ON_THE_WAY_S


class OwnSound:
    """An Instrument. `memories` gives those to take sound from.

    `clock` gives the sample, on the clock of the events, at which the block being made begins.
    """

    def __init__(
        self,
        rate: int,
        block: int,
        memories: Callable[[], Sequence[Memory]],
        clock: Callable[[], int],
    ) -> None:
        self._rate = rate
        self._block = block
        self._memories = memories
        self._clock = clock
        self._pool = VoicePool(rate, block, _POLYPHONY)
        self._next = clock() + block  # the first sample that has not been rendered
        self._orders: deque[Callable[[int], object]] = deque()  # each takes the present sample
        # The audio thread must not free a reel, so it hands those that it has done with back.
        self._reels: list[Reel | None] = [None] * len(self._pool.voices)
        self._done_with: deque[Reel | None] = deque()
        self._sending = threading.Lock()  # which the audio thread never takes
        self._notes: ActiveNotes[Voice] = ActiveNotes()
        self._latest: dict[str, Voice] = {}  # by the source of its note
        self._pedalled: dict[int, deque[Voice]] = {}  # by MIDI channel, while its pedal is down
        self._lacks_sound = False

    @property
    def state(self) -> str:
        return "waiting to hear the player" if self._lacks_sound else "ok"

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._rate)

    def send(self, event: RoutedEvent | None) -> None:
        with self._sending:
            self._done_with.clear()
            if event is None or len(self._orders) >= _MOST_ORDERS:
                self._end_all()
            elif isinstance(event, ControlChange):
                self._pedal(event)
            elif isinstance(event, Expression):
                self._express(event)
            else:
                self._note_off(event)
                if event.is_on:
                    self._note_on(event)

    def _end_all(self) -> None:
        self._notes = ActiveNotes()
        self._latest.clear()
        self._pedalled.clear()
        self._orders.clear()
        self._orders.append(lambda _: self._pool.stop_all())

    def _pedal(self, event: ControlChange) -> None:
        if event.controller == SUSTAIN_PEDAL and event.value >= 64:
            self._pedalled.setdefault(event.channel, deque())
        elif event.controller == SUSTAIN_PEDAL:
            for voice in self._pedalled.pop(event.channel, ()):
                self._release(voice, self._next)

    def _express(self, event: Expression) -> None:
        """A recording has its own expression. A voice that stands in for a note takes that on."""
        note = self._notes.get(event)
        if note is None or note.value.excerpt:
            return
        voice = note.value
        ratio, gain = voice.follow(event, event.time_s - note.on.time_s)
        self._orders.append(lambda _: self._pool.adjust(voice.handle, ratio, gain))

    def _note_off(self, event: NoteEvent) -> None:
        note = self._notes.end(event)
        if note is None:
            return
        voice = note.value
        if voice.excerpt:
            # A recorded slice holds the earlier notes too, so it lasts as long as any of them.
            others = (one for one in self._notes if one.on.instrument == event.instrument)
            if any(other.value.excerpt for other in others):
                return
            latest = self._latest.get(event.instrument)
            voice = latest if latest and latest.excerpt else voice
        at = max(self._samples(event.time_s), self._next)
        if (pedalled := self._pedalled.get(event.channel)) is not None:
            pedalled.append(voice)
            if len(pedalled) > _POLYPHONY:
                self._release(pedalled.popleft(), at)
        elif at < voice.onset + voice.natural_length:
            self._release(voice, at)

    def _release(self, voice: Voice, at: int) -> None:
        voice.is_released = True
        self._fade_out(voice, at, self._samples(_RELEASE_S), equal_power=False)

    def _fade_out(self, voice: Voice, at: int, length: int, *, equal_power: bool) -> None:
        """It never lasts longer than it would have."""
        length = round(min(length, voice.end - at))
        if length > voice.fade_out or length >= self._samples(_SHORTEST_JOIN_S):
            voice.length = at + length - voice.onset
            self._orders.append(partial(self._stop, voice, at, length, equal_power))

    def _note_on(self, on: NoteEvent) -> None:
        excerpt = on.excerpt if isinstance(on, QuotedNote) else None
        last = self._latest.get(on.instrument)
        if excerpt and last and last.excerpt and last.excerpt.start_s == excerpt.start_s:
            self._notes.start(on, last)  # another note of the same slice
            return
        memories = self._memories()
        voice = quoting(on, excerpt, memories, self._rate) if excerpt else None
        voice = voice or standing_in(on, excerpt and excerpt.length_s, memories, self._rate)
        self._lacks_sound = voice is None
        if voice is None:
            return
        follows = last and (last.excerpt or (last.is_line and last.is_released))
        self._begin(voice, last if follows else None)
        self._notes.start(on, voice)
        self._latest[on.instrument] = voice

    def _begin(self, voice: Voice, last: Voice | None) -> None:
        """Fade a voice in up to its onset, and `last` out."""
        now = self._next
        earliest = now + self._samples(_SHORTEST_JOIN_S)
        is_uncut = bool(last and voice.take_over(last, earliest))
        voice.onset = max(voice.onset, earliest)
        join = min(self._samples(_JOIN_S), voice.onset - now)
        start = voice.onset - join
        fade_in = join
        in_phase = is_uncut
        if last and last.end > start:
            in_phase = is_uncut or voice.align(last, join)
            overlap = 0 if in_phase else self._samples(_OVERLAP_S)
            self._fade_out(last, start, join + overlap, equal_power=not in_phase)
        elif not is_uncut and voice.was_slurred(join):
            # It has no attack of its own, and must not break the silence at full strength.
            fade_in += self._samples(_ENTRY_S)
            in_phase = True  # whose fade begins more gently
        # The copy keeps the times as they are now, whatever is sent before the order is seen.
        self._orders.append(
            partial(self._play, voice, replace(voice), start, fade_in, not in_phase)
        )

    def _play(
        self, voice: Voice, plan: Voice, start: int, fade_in: int, equal_power: bool, now: int
    ) -> None:
        start = max(start, now)
        voice.handle = self._pool.play(
            plan.reel.samples,
            plan.frame_at(start),
            None if math.isinf(plan.end) else max(1, round(plan.end) - start),
            ratio=plan.ratio,
            gain=plan.gain * plan.reel.gain,
            delay=start - now,
            fade_in=fade_in,
            fade_out=plan.fade_out,
            equal_power=equal_power,
            loop=plan.loop and (plan.loop.start, plan.loop.end),
            crossfade=plan.loop.crossfade if plan.loop else 0,
        )
        for slot in self._pool.slots(voice.handle):
            self._done_with.append(self._reels[slot])
            self._reels[slot] = plan.reel

    def _stop(self, voice: Voice, at: int, length: int, equal_power: bool, now: int) -> None:
        for slot in self._pool.slots(voice.handle):
            record = self._pool.voices[slot]
            if record["fade_in"] <= record["age"] <= record["fade_out_at"]:  # between its fades
                record["equal_power"] = equal_power
        self._pool.stop(voice.handle, length, at - now)

    def render(self) -> Array:
        now = self._clock()
        self._next = now + self._block
        for _ in range(len(self._orders)):
            try:
                order = self._orders.popleft()
            except IndexError:  # `send` has cleared them meanwhile
                break
            order(now)
        return self._pool.render()

    def reset(self) -> None:
        self._pool.reset()
