"""The MIDI clock leaves a sequencer time to locate."""

import numpy as np
import pytest

from pyonmf.follow.clock import LOCATE_S, PULSES, Clock
from pyonmf.follow.follower import Position


def sequence(place, tempo_bpm, seconds):
    """Times of the other messages by their type, and (time, quarter) of each pulse."""
    clock, times_s, pulses, pulse = Clock(), {}, [], 0
    for time_s in np.arange(0, seconds, 0.004):
        quarter, confidence = place(time_s)
        for message in clock.step(time_s, Position(time_s, quarter, tempo_bpm, confidence, 0, 0)):
            if message.type == "clock":
                pulses.append((time_s, pulse / PULSES))
                pulse += 1
            else:
                times_s.setdefault(message.type, []).append(time_s)
                pulse = 6 * message.pos if message.type == "songpos" else pulse
    return times_s, pulses


@pytest.mark.parametrize("tempo_bpm", [40, 120, 240])
@pytest.mark.parametrize("jump", [31.3, -20])
def test_after_a_jump_it_locates_ahead_and_joins_in_with_the_player(tempo_bpm, jump):
    def place(time_s):
        return 40 + time_s * tempo_bpm / 60 + jump * (time_s > 3), 1

    times_s, pulses = sequence(place, tempo_bpm, 6)
    waits_s = np.subtract(times_s["continue"], times_s["songpos"])
    assert len(waits_s) == 2
    assert LOCATE_S <= waits_s.min() <= waits_s.max() < LOCATE_S + 15 / tempo_bpm + 0.01
    assert max(abs(place(at)[0] - quarter) for at, quarter in pulses) < 0.04 * tempo_bpm / 60


@pytest.mark.parametrize(("begins_s", "joins_s"), [(2, 2), (0.5, LOCATE_S)])
def test_at_a_place_where_it_waits_it_continues_once_it_has_located(begins_s, joins_s):
    times_s, pulses = sequence(lambda t: (16 + max(0, t - begins_s) * 2, t >= begins_s), 120, 4)
    assert times_s["continue"] == [pytest.approx(joins_s, abs=0.01)] and pulses[0][1] == 16
    assert pulses[-1][1] == pytest.approx(16 + (4 - begins_s) * 2, abs=0.1)
