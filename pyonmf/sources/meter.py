"""An input's level, and what is wrong with it."""

import math

_PEAK_HOLD_S, _AT_FIRST_S, _LOST_S = 2.0, 2.0, 5.0
_CLIPPING_DB, _QUIET_DB, _QUIET_NOTES = -0.2, -50.0, 4


def decibels(amplitude: float) -> float:
    return 20 * math.log10(max(amplitude, 1e-6))


class Meter:
    """A rest is no fault. `live` is false for a file, whose rests may be exact zeros."""

    def __init__(self, live: bool) -> None:
        self.level_db = self.peak_db = self._loudest_db = -120.0
        self.notes = 0
        self.state = "ok"
        self._peak_s = 0.0  # when the held peak came
        self._sound_s = -1.0  # when a sample was last other than zero
        self._hisses = live

    def read(self, level: float, peak: float, time_s: float) -> None:
        """The RMS now, and the peak since the last call."""
        self.level_db = decibels(level)
        peak_db = decibels(peak)
        if peak_db >= self.peak_db or time_s > self._peak_s + _PEAK_HOLD_S:
            self.peak_db, self._peak_s = peak_db, time_s
        self._loudest_db = max(self._loudest_db, peak_db)
        if peak:
            # A microphone always hisses. What has begun with zeros is a gate or a virtual cable.
            self._hisses &= self._sound_s >= 0 or time_s < 0.5
            self._sound_s = time_s
        never = self._sound_s < 0 and time_s > _AT_FIRST_S
        if never or (self._hisses and time_s > self._sound_s + _LOST_S):
            self.state = "digital silence: check the microphone's permission and mute"
        elif self.peak_db > _CLIPPING_DB:
            self.state = "clipping: lower the gain"
        elif self.notes >= _QUIET_NOTES and self._loudest_db < _QUIET_DB:
            self.state = "too quiet: raise the gain"
        else:
            self.state = "ok"
