"""When a path expects its next chord, and how it learns the player's tempo."""

import math

from pyonmf.engine.jit import kernel
from pyonmf.follow.beam import Beam
from pyonmf.settings import HOP_S

_SLACK_S = 0.08  # added to every duration before they are compared as ratios
_RESUME = 0.03  # per hop, the chance that a player who is pausing goes on
_JITTER, _WIDE, _PAUSE = 0.07, 0.12, 0.004  # of a duration: usual spread; shares of two wider ones
_DRIFT = 0.003  # variance that the pace gains in a second


@kernel
def timing(b: Beam, at: int, chord: int) -> tuple[float, float]:
    """For path `at` reaching `chord`: the chance that it is on this hop, and that it is later.

    Log-logistic in the ratio of real to expected time: narrow, wide, and a pause of any length.
    """
    path = b.paths[at]
    if path.entered < 0:
        return _RESUME, 1.0
    written_s = b.chords.seconds[chord] - b.chords.seconds[path.chord]
    elapsed_s = (b.state[0].hop - path.entered) * HOP_S + _SLACK_S
    ratio = math.log(elapsed_s / (written_s * math.exp(path.pace) + _SLACK_S))
    narrow = math.sqrt(_JITTER**2 + 0.3 * path.doubt)
    density = later = 0.0
    for share, width in ((1 - _WIDE, narrow), (_WIDE, narrow + 0.2)):
        tail = 1 / (1 + math.exp(min(ratio / width, 50.0)))
        density += share * tail * (1 - tail) / width
        later += share * tail
    pause = _PAUSE / (1 + elapsed_s) ** 0.5
    return density * HOP_S / elapsed_s + _RESUME * pause, later + pause


@kernel
def follow_tempo(b: Beam, at: int, chord: int) -> None:
    """A Kalman step on the pace. A duration far from the expected one moves it only so far."""
    path = b.paths[at]
    expected_s = (b.chords.seconds[chord] - b.chords.seconds[path.chord]) * math.exp(path.pace)
    error = math.log(((b.state[0].hop - path.entered) * HOP_S + _SLACK_S) / (expected_s + _SLACK_S))
    slope = expected_s / (expected_s + _SLACK_S)
    path.doubt = min(0.1, path.doubt + _DRIFT * expected_s)
    variance = slope**2 * path.doubt + 3.3 * _JITTER**2
    gain, limit = slope * path.doubt / variance, 2 * math.sqrt(variance)
    path.pace = max(-1.6, min(1.6, path.pace + gain * max(-limit, min(limit, error))))
    if abs(error) < limit:
        path.doubt *= 1 - gain * slope
