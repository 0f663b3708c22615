"""Scores the followers, and Matchmaker, by the beats that they reach in time.

With no follower named: balanced with faults, then the other instruments beside classic.
"whole" measures whole pieces and their cues, and "parts" a soloist among other parts.
"""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from benchmarks.common import in_room, parser_for, show
from benchmarks.soloists import soloist_takes
from benchmarks.takes import RECOVERY_S, Take, jumps, labelled_takes, rewritten, takes, whole_takes
from pyonmf.arrays import Array
from pyonmf.follow.clock import PULSES, Clock
from pyonmf.follow.cues import CueSheet, Due
from pyonmf.follow.follower import Follower, Position
from pyonmf.io.audio import read_audio, resampled, write_audio
from pyonmf.io.score import read_score

TOLERANCES_MS = (50, 100, 300, 2000)
PRESET_FOR = {
    "chorales": "any",
    "guitar": "any",
    "winds": "solo",
    "strings": "solo",
    "voice": "voice",
}
_TICK_S = 0.004  # the stage's
_AFTER_S = 0.12  # after an onset, the position has to be within _NEAR_QUARTERS of it
_NEAR_QUARTERS = 2.0
_CUE_S = 1.0  # a cue that is further from its time is false
_OTHERS_DB = {"alone": -200.0, "others 8 dB softer": -8.0, "others as loud": 0.0}

Follow = Callable[[Take], Array]  # gives [times, quarters], and of ours tempos and confidences too


def is_back(path: Array, take: Take, splice_s: float) -> bool:
    """In place, to a quarter note, for nine tenths of the 2 s that follow the time allowed."""
    times_s, quarters = path[:2, abs(path[0] - splice_s - RECOVERY_S - 1) < 1]
    return bool(np.mean(abs(quarters - np.interp(times_s, *take.beats[::-1])) <= 1) >= 0.9)


def errors_ms(path: Array, beats: Array) -> Array:
    """For the beats but the first, by how much the path is late when it first reaches them."""
    reached = np.searchsorted(np.maximum.accumulate(path[1]), beats[0, 1:] - 0.02)
    return np.asarray(1000 * (np.append(path[0], np.inf)[reached] - beats[1, 1:]))


def within(path: Array, beats: Array) -> Array:
    """Percent of the beats within each tolerance."""
    return np.array([100 * np.mean(abs(errors_ms(path, beats)) <= ms) for ms in TOLERANCES_MS])


def astray_s(path: Array, onsets: Array) -> float:
    """The longest time from an onset at which the position is wrong to the next right one."""
    quarters, times_s = onsets
    hops = np.minimum(np.searchsorted(path[0], times_s + _AFTER_S), path.shape[1] - 1)
    right = abs(path[1, hops] - quarters) <= _NEAR_QUARTERS
    ends_s = np.append(times_s[right], times_s[-1])[np.cumsum(right)]
    return float(np.max((ends_s - times_s)[~right], initial=0))


def cue_counts(path: Array, take: Take) -> Array:
    """With a cue at every bar line: how many there are, how many are false, how many never fire."""
    quarters, times_s = take.beats
    bars = read_score(take.score).bars[0]
    bars = bars[(bars >= quarters[0]) & (bars <= quarters[-1])]
    sheet = CueSheet(bars.tolist())
    fired_s = np.full(len(bars), np.nan)
    for time_s, quarter, _, confidence in path.T.tolist():
        for index, due in sheet.due(quarter, confidence):
            if due is Due.FIRE:
                fired_s[index] = time_s
    # A bar line with no onset lies somewhere between the onsets around it.
    earliest_s = times_s[np.searchsorted(quarters, bars + 1e-3) - 1] - _CUE_S
    latest_s = times_s[np.searchsorted(quarters, bars - 1e-3)] + _CUE_S
    false = (fired_s < earliest_s) | (fired_s > latest_s)
    return np.array([len(bars), np.sum(false), np.sum(np.isnan(fired_s))])


def sequenced(path: Array) -> tuple[Array, int]:
    """[times, quarters] of the pulses that a sequencer gets, and how often it was stopped."""
    clock, pulses, pulse, stops = Clock(), [], 0, 0
    positions = [Position(t, quarter, bpm, sure, 0, 0) for t, quarter, bpm, sure in path.T.tolist()]
    ticks_s = np.arange(path[0, 0], path[0, -1], _TICK_S)
    for time_s, newest in zip(
        ticks_s.tolist(), path[0].searchsorted(ticks_s, "right"), strict=True
    ):
        for message in clock.step(time_s, positions[newest - 1]):
            stops += message.type == "stop"
            if message.type == "songpos":
                pulse = message.pos * PULSES // 4
            elif message.type == "clock":
                pulses.append((time_s, pulse / PULSES))
                pulse += 1
    return np.reshape(pulses, (-1, 2)).T, stops


def _matchmaker(take: Take) -> Array:
    from matchmaker import Matchmaker

    with tempfile.TemporaryDirectory() as folder:
        sound = Path(folder, "take.wav")
        write_audio(sound, take.audio, take.rate)
        theirs = Matchmaker(take.score, sound, "audio", "arzt", unfold_score=False)
        for _ in theirs.run(verbose=False):
            pass
    (beats, times_s), part = theirs.score_follower.alignment_path, theirs.score_part
    return np.array([times_s, part.quarter_map(part.inv_beat_map(beats)) - part.quarter_map(0)])


def follower(name: str, soundfont: str | None) -> Follow:
    def follow(take: Take) -> Array:
        own = Follower(take.score, take.rate, name, soundfont=soundfont, part=take.part)
        return np.transpose([position[:4] for position in own.process(take.audio)])

    return _matchmaker if name == "matchmaker" else follow


def _show_shares(title: str, runs: Iterable[tuple[Array, Array]]) -> None:
    shares = np.mean([within(path, beats) for path, beats in runs], 0)
    show(title, {f"{ms} ms": share for ms, share in zip(TOLERANCES_MS, shares, strict=True)})


def _show_clock(title: str, runs: list[tuple[Array, Array]]) -> None:
    played, stops = zip(*(sequenced(path) for path, _ in runs), strict=True)
    clocks = [(pulses, beats) for pulses, (_, beats) in zip(played, runs, strict=True)]
    _show_shares(title, clocks)
    errors = np.concatenate([errors_ms(*run) for run in clocks])
    sixteenths_s = [np.diff(pulses[0, :: PULSES // 4]) for pulses in played]
    changes = np.concatenate([abs(np.diff(lengths) / lengths[1:]) for lengths in sixteenths_s])
    figures = {
        "median error in ms": np.median(abs(errors)),
        "bias in ms": np.median(errors),
        "median change between sixteenths in %": 100 * np.median(changes),
        "stops a minute": 60 * sum(stops) / sum(path[0, -1] for path, _ in runs),
    }
    show(title, figures)


def _show_jumps(title: str, follow: Follow, cases: Iterable[tuple[Take, float]]) -> None:
    found = [is_back(follow(take), take, splice_s) for take, splice_s in cases]
    print(f"{title}: back in place after {sum(found)} of {len(found)} jumps", flush=True)


def piano(name: str, follow: Follow, data: Path, cache: Path, faults: bool) -> None:
    for group in ("asap", "maps"):
        runs = [(follow(take), take.beats) for take in takes(data, group, cache)]
        _show_shares(f"{name}, {group}", runs)
        if name != "matchmaker":
            _show_clock(f"{name}, {group}, MIDI clock", runs)
    if not faults:
        return
    spoiled = ((follow(take), take.beats) for take in takes(data, "asap", cache, 0.1))
    _show_shares(f"{name}, asap, a tenth of the notes spoiled", spoiled)
    for speed in (0.25, 3):
        paced = ((follow(rewritten(t, speed, cache)), t.beats) for t in takes(data, "maps", cache))
        _show_shares(f"{name}, maps, at {speed} times the written tempo", paced)
    _show_jumps(name, follow, (case for t in takes(data, "asap", cache) for case in jumps(t)))


def instruments(data: Path, cache: Path) -> None:
    for group, preset in PRESET_FOR.items():
        own = list(labelled_takes(data, group, cache))
        for name in (preset, "classic"):
            follow = follower(name, None)
            _show_shares(f"{name}, {group}", ((follow(take), take.beats) for take in own))
        cases = (case for take in own for case in jumps(take, 3))
        _show_jumps(f"{preset}, {group}", follower(preset, None), cases)


class Tally:
    """The figures of whole pieces that were followed in one way."""

    def __init__(self) -> None:
        self._astray_s: dict[str, float] = {}
        self._shares: list[Array] = []
        self._cues = np.zeros(3, int)

    def add(self, name: str, path: Array, take: Take) -> None:
        self._astray_s[name] = astray_s(path, take.beats)
        self._shares.append(within(path, take.beats))
        self._cues += cue_counts(path, take)

    def show(self, title: str) -> None:
        worst = max(self._astray_s, key=self._astray_s.__getitem__)
        count, false, missed = self._cues
        figures = {
            f"longest astray in s ({worst})": self._astray_s[worst],
            "pieces astray over 5 s": sum(time_s > 5 for time_s in self._astray_s.values()),
            "onsets within 300 ms": np.mean(self._shares, 0)[TOLERANCES_MS.index(300)],
            f"of {count} cues, false in %": 100 * false / count,
            "missed in %": 100 * missed / count,
        }
        show(title, figures)


def _in_a_room(take: Take, response: Path) -> Take:
    """At the level that it had, and with no delay."""
    room = resampled(*read_audio(response), take.rate)
    wet = in_room(take.audio, take.rate, room[max(0, np.argmax(abs(room)) - 20) :], take.rate)
    return take._replace(audio=wet * (take.audio.std() / wet.std()))


def whole(data: Path, cache: Path) -> None:
    """Dry at three sample rates, and each piece through another of the rooms."""
    follow = follower("balanced", None)
    rooms = sorted((data / "rooms").glob("*.flac"))
    tallies: dict[str, Tally] = defaultdict(Tally)
    for index, take in enumerate(whole_takes(data, cache)):
        name = take.score.parent.name
        for rate in (16000, 22050, 48000):
            other = take._replace(audio=resampled(take.audio, take.rate, rate), rate=rate)
            tallies[f"{rate} Hz"].add(name, follow(other), take)
        tallies["rooms"].add(name, follow(_in_a_room(take, rooms[index % len(rooms)])), take)
    for title, tally in tallies.items():
        tally.show(f"whole pieces, {title}")


def parts() -> None:
    titles = {level_db: title for title, level_db in _OTHERS_DB.items()}
    tallies: dict[str, Tally] = defaultdict(Tally)
    for name, level_db, take in soloist_takes(tuple(titles)):
        for preset in ("solo", "any"):
            tallies[f"{preset}, {titles[level_db]}"].add(name, follower(preset, None)(take), take)
    for title, tally in sorted(tallies.items()):
        tally.show(title)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument(
        "followers", nargs="*", help="presets or matchmaker; or instruments, whole, parts"
    )
    parser.add_argument("--soundfont", help="for classic to learn from")
    parser.add_argument("--faults", action="store_true", help="also wrong notes, tempi and jumps")
    parser.add_argument("--cache", type=Path, help="keep the rendered performances here")
    arguments = parser.parse_args()
    faults = arguments.faults or not arguments.followers
    with tempfile.TemporaryDirectory() as scratch:
        cache = arguments.cache or Path(scratch)
        cache.mkdir(exist_ok=True)
        for name in arguments.followers or ("balanced", "instruments"):
            if name == "instruments":
                instruments(arguments.data, cache)
            elif name == "whole":
                whole(arguments.data, cache)
            elif name == "parts":
                parts()
            else:
                piano(name, follower(name, arguments.soundfont), arguments.data, cache, faults)


if __name__ == "__main__":
    main()
