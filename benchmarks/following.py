"""Scores the followers, and Matchmaker, by the beats that they reach in time."""

import csv
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np

from benchmarks.common import parser_for, show
from pyonmf.arrays import Array
from pyonmf.follow.follower import Follower
from pyonmf.io.audio import read_audio, write_audio
from pyonmf.io.score import Score, read_score

FLUID = "/usr/share/sounds/sf2/FluidR3_GM.sf2"
TOLERANCES_MS = (50, 100, 300, 2000)
_LENGTH_S, _RECOVERY_S, _JUMP_BARS = 120, 4.0, 8


class Take(NamedTuple):
    score: Path
    audio: Array
    rate: int
    beats: Array  # [quarter, true time]


Follow = Callable[[Take], Array]  # gives [times, quarters]


def _beats(folder: Path, length_s: float) -> Array:
    with open(folder / "beats.csv") as file:
        rows = [(float(r["score_quarter"]), float(r["time_s"])) for r in csv.DictReader(file)]
    return np.transpose([row for row in rows if row[1] < length_s])


def _render(performance: Path, spoiled: float, cache: Path) -> Path:
    """The first two minutes. Of the notes, `spoiled` are dropped or moved by a key or two."""
    sound = cache / f"{performance.parent.name}-{spoiled}.flac"
    if sound.exists():
        return sound
    rng, track, moved = np.random.default_rng(0), mido.MidiTrack(), {}
    now_s, tick = 0.0, 0
    for message in mido.MidiFile(performance):
        now_s += message.time
        if message.is_meta or now_s > _LENGTH_S:
            continue
        if message.type in ("note_on", "note_off"):
            if message.type == "note_on" and message.velocity:
                wrong = rng.choice([-2, -1, 1, 2, 999, 999, 999, 999])
                moved[message.note] = message.note + int(wrong) * (rng.random() < spoiled)
            if moved.get(message.note, 999) > 127:
                continue
            message.note = moved[message.note]
        track.append(message.copy(time=round(now_s * 1920) - tick))
        tick = round(now_s * 1920)
    track += [mido.Message("control_change", channel=c, control=120) for c in range(16)]
    mido.MidiFile(ticks_per_beat=960, tracks=[track]).save(cache / "take.mid")
    command = ["fluidsynth", "-ni", "-r", "44100", "-g", "0.5", "-F", cache / "take.wav", FLUID]
    subprocess.run([*map(str, command), str(cache / "take.mid")], check=True, capture_output=True)
    write_audio(sound, read_audio(cache / "take.wav")[0][: _LENGTH_S * 44100], 44100)
    return sound


def takes(data: Path, name: str, cache: Path, spoiled: float = 0) -> Iterator[Take]:
    for folder in sorted((data / "follow" / name).iterdir()):
        if name == "asap":
            audio, rate = read_audio(_render(folder / "performance.mid", spoiled, cache))
        else:
            audio, rate = read_audio(data / "piano" / f"{folder.name.replace('--', '/')}.flac")
        yield Take(folder / "score.mid", audio, rate, _beats(folder, len(audio) / rate))


def _onsets(score: Score, quarter: float, length: float) -> set[tuple[float, int]]:
    inside = (score.starts >= quarter - 1e-3) & (score.starts < quarter + length - 1e-3)
    return set(zip(np.round(score.starts[inside] - quarter, 2), score.pitches[inside], strict=True))


def _is_repeat(score: Score, quarter: float, length: float) -> bool:
    """Whether nine tenths of the passage's notes also stand at another bar or half-bar."""
    own, starts = _onsets(score, quarter, length), score.bars[0]
    places = np.concatenate([starts, (starts[1:] + starts[:-1]) / 2])
    others = (_onsets(score, place, length) for place in places if abs(place - quarter) > 0.1)
    return any(len(own & other) >= 0.9 * len(own) for other in others)


def jumps(take: Take) -> Iterator[tuple[Take, float]]:
    """Takes spliced at a bar line to one 8 bars on or back, and the time of the splice."""
    score, (quarters, times_s) = read_score(take.score), take.beats
    bars = score.bars[0][(score.bars[0] >= quarters[0]) & (score.bars[0] <= quarters[-1])]
    bars_s = np.interp(bars, quarters, times_s)
    usable = int(np.sum(bars_s < times_s[-1] - 9)) - _JUMP_BARS
    for first in sorted(set(np.linspace(2, usable - 1, 4).astype(int))) if usable > 2 else ():
        for leave, land in ((first, first + _JUMP_BARS), (first + _JUMP_BARS, first)):
            length = np.interp(bars_s[land] + _RECOVERY_S, times_s, quarters) - bars[land]
            if not _is_repeat(score, bars[land], length):
                cut, resume = (round((bars_s[i] - 0.03) * take.rate) for i in (leave, land))
                audio = np.append(take.audio[:cut], take.audio[resume : resume + 8 * take.rate])
                beats = np.array([quarters, times_s + (cut - resume) / take.rate])
                yield take._replace(audio=audio, beats=beats), cut / take.rate


def is_back(path: Array, take: Take, splice_s: float) -> bool:
    """In place, to a quarter note, for nine tenths of the 2 s that follow the time allowed."""
    times_s, quarters = path[:, abs(path[0] - splice_s - _RECOVERY_S - 1) < 1]
    return bool(np.mean(abs(quarters - np.interp(times_s, *take.beats[::-1])) <= 1) >= 0.9)


def within(path: Array, beats: Array) -> Array:
    """Percent of the beats but the first that the path first reaches within each tolerance."""
    reached = np.searchsorted(np.maximum.accumulate(path[1]), beats[0, 1:] - 0.02)
    errors_ms = 1000 * abs(np.append(path[0], np.inf)[reached] - beats[1, 1:])
    return np.array([100 * np.mean(errors_ms <= limit) for limit in TOLERANCES_MS])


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
        positions = Follower(take.score, take.rate, name, soundfont=soundfont).process(take.audio)
        return np.transpose([position[:2] for position in positions])

    return _matchmaker if name == "matchmaker" else follow


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("followers", nargs="+", help="presets, or matchmaker")
    parser.add_argument("--soundfont", help="for classic to learn from")
    parser.add_argument("--faults", action="store_true", help="also wrong notes and jumps")
    parser.add_argument("--cache", type=Path, help="keep the rendered performances here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cache = arguments.cache or Path(scratch)
        cache.mkdir(exist_ok=True)
        for name in arguments.followers:
            follow = follower(name, arguments.soundfont)
            for group, spoiled in (("asap", 0), ("maps", 0), ("asap", 0.1))[: 2 + arguments.faults]:
                shares = [
                    within(follow(t), t.beats) for t in takes(arguments.data, group, cache, spoiled)
                ]
                figures = dict(
                    zip((f"{ms} ms" for ms in TOLERANCES_MS), np.mean(shares, 0), strict=True)
                )
                show(f"{name}, {group}" + ", a tenth of the notes spoiled" * bool(spoiled), figures)
            if arguments.faults:
                cases = (
                    case for take in takes(arguments.data, "asap", cache) for case in jumps(take)
                )
                found = [is_back(follow(take), take, splice_s) for take, splice_s in cases]
                print(f"{name}: back in place after {sum(found)} of {len(found)} jumps")


if __name__ == "__main__":
    main()
