"""When a path expects its next chord, and how it learns the player's tempo."""

import math

from pyonmf.arrays import Array
from pyonmf.engine.jit import kernel
from pyonmf.settings import HOP_S

FIRST_VARIANCE = 0.4  # of the pace before any note: a quarter of the tempo is 2.2 deviations
_SLACK_S = 0.08  # added to every duration before they are compared as ratios
_RESUME = 0.03  # per hop, the chance that a player who is pausing goes on
_JITTER = 0.07  # the usual spread of a duration
_WIDE = 0.12  # the share of durations that spread more
_WIDER = 0.2  # by so much
_PAUSE = 0.004  # the share that are pauses
_HELD = 0.15  # the same at a fermata
_SLOWING = 0.03  # and after a duration that was far too long
_DRIFT = 0.003  # variance that the pace gains in a second
_MOST_VARIANCE = 0.1
_SURPRISE = 0.1  # variance gained per squared error, when two in a row are far out the same way
_MOST_PACE = 2.0


@kernel
def timing(
    paths: Array, at: int, now_s: float, written_s: float, held: bool
) -> tuple[float, float]:
    """For a chord `written_s` after the path's: the chance that it is on this hop, and later.

    Log-logistic in the ratio of real to expected time: narrow, wide, and a pause of any length.
    `held` says that there is a fermata on the way.
    """
    path = paths[at]
    if path.entered < 0:
        return _RESUME, 1.0
    elapsed_s = max(0.0, now_s - path.entered_s) + _SLACK_S
    ratio = math.log(elapsed_s / (written_s * path.stretch + _SLACK_S))
    narrow = math.sqrt(_JITTER**2 + 0.3 * path.variance)
    density = later = 0.0
    for share, width in ((1 - _WIDE, narrow), (_WIDE, narrow + _WIDER)):
        tail = 1 / (1 + math.exp(min(ratio / width, 50.0)))
        density += share * tail * (1 - tail) / width
        later += share * tail
    pause = _PAUSE
    if ratio > 0 and (held or path.surprise > 0):
        pause = _HELD if held else _SLOWING
    pause /= math.sqrt(1 + elapsed_s)
    return density * HOP_S / elapsed_s + _RESUME * pause, later + pause


@kernel
def follow_tempo(paths: Array, at: int, now_s: float, written_s: float) -> None:
    """A Kalman step on the pace. One odd duration moves it only so far; two are a new tempo."""
    path = paths[at]
    expected_s = written_s * path.stretch
    error = math.log((max(0.0, now_s - path.entered_s) + _SLACK_S) / (expected_s + _SLACK_S))
    slope = expected_s / (expected_s + _SLACK_S)
    gained = _DRIFT * expected_s + _SURPRISE * max(0.0, error * path.surprise)
    path.variance = max(path.variance, min(_MOST_VARIANCE, path.variance + gained))
    error_variance = slope**2 * path.variance + 3.3 * _JITTER**2
    gain = slope * path.variance / error_variance
    limit = 2 * math.sqrt(error_variance)
    pace = math.log(path.stretch) + gain * max(-limit, min(limit, error))
    path.stretch = math.exp(max(-_MOST_PACE, min(_MOST_PACE, pace)))
    path.surprise = error * (abs(error) > limit)
    if not path.surprise:
        path.variance *= 1 - gain * slope
