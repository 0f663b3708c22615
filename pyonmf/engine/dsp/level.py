"""The level follower that makes the engine indifferent to gain, and the gate."""

from typing import Any, NamedTuple

from pyonmf.arrays import Array
from pyonmf.engine.frame import Frame
from pyonmf.engine.jit import kernel, record
from pyonmf.settings import HOP_S

_HOLD_HOPS = 30
_LOUDEST_ROOM = 10 ** (-42 / 20)  # input that starts above this is taken for music
_SWITCHING_ON_S = 0.2  # a sound card may give zeros for so long before it gives the room
_LOUDEST_HUM = 10 ** (-36 / 20)  # over one hop
_LOUDEST_MACHINE = 10 ** (-33 / 20)  # a steady sound above this is a held note
_STEADY_RANGE = 1.6  # a smoothed level that stays within this ratio is a machine
_OPEN_ABOVE, _CLOSE_BELOW = 3.0, 1.5  # times the room's noise


class Level(NamedTuple):
    settle_hops: int  # until the first window is full
    state: Array


def make_level(window_s: float) -> Level:
    room = {"room": 0.0, "smooth": 0.0, "low": 0.0, "high": 0.0, "steady": 0}
    state = record(hops=0, hold=0, peak=0.0, spill=0.0, **room)
    return Level(round(window_s / HOP_S) + 1, state)


@kernel
def is_room(level: float, time_s: float) -> bool:
    """Whether a sound that opens the gate at this time was there before the engine listened."""
    return time_s < _SWITCHING_ON_S and level < _LOUDEST_HUM


@kernel
def _room_noise(follower: Level, level: float, steady_s: float) -> float:
    """Falls with the level at once, and rises to it once it has been steady for `steady_s`."""
    s = follower.state[0]
    s.hops += 1
    if s.hops <= follower.settle_hops:
        s.smooth, s.room = level, _LOUDEST_ROOM / _OPEN_ABOVE
        return float(s.room)
    s.smooth += 0.2 * (level - s.smooth) + 1e-20
    s.room = min(s.room, s.smooth)
    s.low, s.high = min(s.low, s.smooth), max(s.high, s.smooth)
    s.steady += 1
    if s.high > _STEADY_RANGE * s.low:
        s.low, s.high, s.steady = s.smooth, s.smooth, 0
    elif s.steady * HOP_S >= steady_s and s.high < _LOUDEST_MACHINE:
        s.room = s.high
    return float(s.room)


@kernel
def follow_level(follower: Level, frame: Frame, controls: Any) -> None:
    """Set the frame's reference level and its gate."""
    s, now = follower.state[0], frame.state[0]
    least = max(10 ** (controls.gate_db / 20), s.spill)  # what the loudspeakers may have left
    if controls.steady_s > 0:
        room = _room_noise(follower, now.level, controls.steady_s)
        least = max(least, room * (_CLOSE_BELOW if now.open else _OPEN_ABOVE))
    s.hold = _HOLD_HOPS if now.level > least else max(0, s.hold - 1)
    now.open = s.hold > 0
    if now.open:
        s.peak *= 10 ** (-controls.level_decay_db * HOP_S / 20)
    s.peak = max(s.peak, now.level)
    now.reference = max(s.peak, 10 * least)
