"""How closely the accompanist plays with recorded soloists, beside their human partners.

Each take of duets/ is played offline through a set-up. A note counts as sounding 25 ms after it is
sent. With --loop, the node's own sound comes back to the microphone through a measured room.
"""

import csv
import subprocess
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from benchmarks.common import parser_for, show
from benchmarks.takes import FLUID
from pyonmf.accompany.controls import preset_for
from pyonmf.arrays import Array
from pyonmf.events import Note
from pyonmf.host.concert import Concert
from pyonmf.io.audio import read_audio, resampled, write_audio
from pyonmf.io.notes import read_notes
from pyonmf.io.score import Score, read_score
from pyonmf.registry import Setup
from pyonmf.stage.stage import Stage

LATENCY_S = 0.025
SETS = ("duo", "hands", "chorales")
_RATE = 22050
_SAME_NOTE_S = 0.75  # within which a note that was sent can be a written one
_RUNNING_S = 0.45  # the longest of running notes
_STOP_SHARE = 0.4  # of a take, after which its player is silenced
_SILENCE_S = 10


class Take(NamedTuple):
    folder: Path
    score: Score
    audio: Path
    truth: Array  # rows of quarter, the soloist's time and the partner's; NaN where there is none


def takes(data: Path, name: str, cache: Path) -> Iterator[Take]:
    for folder in sorted((data / "duets" / name).iterdir()):
        audio = folder / "solo.flac"
        if not audio.exists():
            audio = cache / f"{name}-{folder.name}.wav"
        if not audio.exists():
            options = ["-ni", "-r", _RATE, "-g", 0.5, "-F", audio, FLUID, folder / "solo.mid"]
            subprocess.run(["fluidsynth", *map(str, options)], check=True, capture_output=True)
        with open(folder / "solo.csv") as file:
            rows = [[float(cell or "nan") for cell in row] for row in list(csv.reader(file))[1:]]
        yield Take(folder, read_score(folder / "score.mid", part="solo"), audio, np.array(rows))


class RoomStage(Stage):
    """A stage whose microphone also hears its output, through the impulse response `room`."""

    def __init__(self, setup: Setup, room: Array) -> None:
        super().__init__(setup)
        self._room = room

    def connect(self, audio: Any, *arguments: Any, **options: Any) -> None:
        size = audio.block
        # A step hears the last block's output, so that much of the latency has passed.
        response = np.pad(self._room, (max(0, round(LATENCY_S * audio.rate) - size), size))
        parts = np.fft.rfft(response[: len(response) // size * size].reshape(-1, size), 2 * size)
        spectra = np.zeros_like(parts)
        sent = np.zeros(2 * size)

        def hear() -> None:
            sent[:] = np.append(sent[size:], audio.output.mean(0))
            spectra[1:] = spectra[:-1]
            spectra[0] = np.fft.rfft(sent)
            for block in audio.inputs.values():
                block += np.fft.irfft(np.einsum("ij,ij->j", spectra, parts))[size:]

        audio.add_step(hear)
        super().connect(audio, *arguments, **options)


def play(
    take: Take,
    block: int,
    *,
    rehearsed: bool = False,
    room: Array | None = None,
    sound: Path | None = None,
) -> list[Note]:
    """The notes that are sent. The node's own sound is written to `sound`, if that is given."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some rehearsals are partial
        routes: dict[str, Any] = {"notes": {"record": "sent.csv", "from": "score"}}
        if sound or room is not None:
            routes["synth"] = {"synth": FLUID, "from": "score"}
        if sound:
            routes["sound"] = {"record": sound, "of": "output"}
        listener = {"preset": preset_for(take.score), "speakers": "off" if room is None else "own"}
        score = {"file": take.folder / "score.mid", "part": "solo", "latency_s": LATENCY_S}
        score["autostart"] = False
        if rehearsed:
            score["rehearsals"] = take.folder / "rehearsal.mid"
        audio = {"file": take.audio, "block": block}
        description = {"audio": audio, "listeners": {"solo": listener}, "score": score}
        setup = Setup(description | {"routes": routes}, folder)
        concert = Concert(setup, offline=True)
        if room is not None:
            concert.stage = RoomStage(setup, room)
        _, solo_s, partner_s = take.truth[0]
        start_s = [partner_s] if np.isnan(solo_s) else []

        def begin() -> None:
            """An introduction is begun when the human partner began it."""
            if start_s and concert.stage.time_s >= start_s[0] - 0.05 - LATENCY_S:
                start_s.clear()
                concert.ask("accompany/start")

        concert.run(begin)
        return read_notes(Path(folder, "sent.csv"))


def _sounding_s(notes: Sequence[Note]) -> tuple[Array, Array]:
    """Times and keys."""
    times_s = np.array([(note.decided_at_s or 0) + LATENCY_S for note in notes])
    return times_s, np.array([note.pitch_midi for note in notes])


def _chord_times_s(take: Take, notes: Sequence[Note]) -> Array:
    """For each row of the truth, the nearest note on one of its chord's keys; NaN with no chord."""
    times_s, keys = _sounding_s(notes)
    score = take.score
    found = np.full(len(take.truth), np.nan)
    for row, (quarter, solo_s, partner_s) in enumerate(take.truth):
        chord = score.pitches[~score.players & (abs(score.starts - quarter) < 0.01)]
        true_s = partner_s if np.isnan(solo_s) else solo_s
        if len(chord) and not np.isnan(true_s):
            candidates_s = np.append(times_s[np.isin(keys, chord)], 1e6)
            found[row] = candidates_s[np.argmin(abs(candidates_s - true_s))]
    return found


def _closeness(errors_s: Array, prefix: str = "") -> dict[str, float]:
    errors_ms = 1000 * abs(errors_s[~np.isnan(errors_s)])
    if not len(errors_ms):
        return {}
    return {
        f"{prefix}median_ms": float(np.median(errors_ms)),
        f"{prefix}within_50": 100 * float(np.mean(errors_ms <= 50)),
        f"{prefix}within_100": 100 * float(np.mean(errors_ms <= 100)),
    }


def _unevenness(take: Take, times_s: Array) -> dict[str, float]:
    """The median change, in %, from one running note's length to the next of the same value."""
    rows = ~np.isnan(take.truth[:, 2]) & ~np.isnan(times_s)
    values = np.diff(take.truth[rows, 0])
    ours_s, human_s = np.diff(times_s[rows]), np.diff(take.truth[rows, 2])
    running = (abs(np.diff(values)) < 0.01) & (np.maximum(human_s[1:], human_s[:-1]) < _RUNNING_S)
    if running.sum() < 5:
        return {}
    return {
        name: 100 * float(np.median(abs(np.diff(lengths_s))[running] / human_s[1:][running]))
        for name, lengths_s in (("uneven", ours_s), ("human_uneven", human_s))
    }


def _completeness(take: Take, notes: Sequence[Note]) -> dict[str, float]:
    """The % of written notes that were played in their order, and of notes beyond those."""
    others = take.score.only(~take.score.players)
    true_s = np.where(np.isnan(take.truth[:, 1]), take.truth[:, 2], take.truth[:, 1])
    known = ~np.isnan(true_s)
    written = sorted({(note.start, note.part, note.pitch) for note in others.notes})
    times_s, keys = _sounding_s(notes)
    free = np.ones(len(notes), bool)
    passed_s = latest_s = last = -np.inf
    for quarter, _, key in written:
        if quarter > last:
            passed_s, last = latest_s, quarter
        due_s = np.interp(quarter, take.truth[known, 0], true_s[known])
        near = free & (keys == key) & (times_s >= passed_s) & (abs(times_s - due_s) < _SAME_NOTE_S)
        if near.any():
            first = np.flatnonzero(near)[np.argmin(abs(times_s[near] - due_s))]
            free[first] = False
            latest_s = min(times_s[first], due_s) - LATENCY_S
    return {"played": 100 * np.sum(~free) / len(written), "extra": 100 * free.sum() / len(written)}


def measure(take: Take, notes: Sequence[Note]) -> dict[str, float]:
    times_s = _chord_times_s(take, notes)
    _, solo_s, partner_s = take.truth.T
    between_s = np.where(np.isnan(solo_s), times_s - partner_s, np.nan)
    figures = _closeness(times_s - solo_s) | _closeness(between_s, "between_")
    return figures | _completeness(take, notes) | _unevenness(take, times_s)


def _mean(rows: Sequence[dict[str, float]]) -> dict[str, float]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: float(np.mean([row[name] for row in rows if name in row])) for name in names}


def _as_loud(take: Take, room_path: Path, sound: Path) -> Array:
    """The room's response, at the gain that makes `sound` as loud as the player."""
    solo, rate = read_audio(take.audio)
    room = resampled(*read_audio(room_path), rate)
    spill = oaconvolve(read_audio(sound)[0], room)[: len(solo)]
    return np.asarray(room * solo.std() / spill.std())


def _plays_on_s(take: Take, block: int, room: Array | None, folder: Path) -> float:
    """From the player's falling silent to the last note that is sent."""
    solo, rate = read_audio(take.audio)
    onsets_s = take.truth[~np.isnan(take.truth[:, 1]), 1]
    stop_s = onsets_s[int(_STOP_SHARE * len(onsets_s))] - 0.03
    kept = solo[: round(stop_s * rate)].copy()
    kept[-rate // 20 :] *= np.linspace(1, 0, len(kept[-rate // 20 :]))
    hiss = np.random.default_rng(0).normal(0, solo.std() / 300, _SILENCE_S * rate)
    write_audio(folder / "stopped.wav", np.append(kept, hiss).astype(np.float32), rate)
    notes = play(take._replace(audio=folder / "stopped.wav"), block, room=room)
    return float(_sounding_s(notes)[0].max() - stop_s)


def _ways(take: Take, block: int, room_path: Path | None) -> Iterator[tuple[str, dict[str, float]]]:
    """The figures for each way of playing a take."""
    yield "human partner", _closeness(take.truth[:, 2] - take.truth[:, 1])
    with tempfile.TemporaryDirectory() as folder:
        sound = Path(folder, "own.wav")
        yield "at sight", measure(take, play(take, block, sound=sound if room_path else None))
        if (take.folder / "rehearsal.mid").exists():
            yield "rehearsed", measure(take, play(take, block, rehearsed=True))
        if room_path:
            room = _as_loud(take, room_path, sound)
            stopping = {"plays_on_s": _plays_on_s(take, block, room, Path(folder))}
            yield "closed loop", measure(take, play(take, block, room=room)) | stopping


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--loop", action="store_true", help="also close the loop through the rooms")
    parser.add_argument("--block", type=int, default=128, help="frames, at the takes' 22.05 kHz")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "pyonmf-duets"))
    parser.add_argument("--each", action="store_true", help="show every take")
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    data = arguments.data.resolve()
    rooms = sorted(data.glob("rooms/*.flac"))
    for name in arguments.sets:
        rows: dict[str, list[dict[str, float]]] = {}
        for index, take in enumerate(takes(data, name, arguments.cache.resolve())):
            room = rooms[(3 * SETS.index(name) + index) % len(rooms)] if arguments.loop else None
            for way, figures in _ways(take, arguments.block, room):
                rows.setdefault(way, []).append(figures)
                if arguments.each and way != "human partner":
                    show(f"  {take.folder.name}, {way}", figures)
        for way, own in rows.items():
            show(f"{name}, {way}", _mean(own))
        if arguments.loop:
            longest_s = max(figures["plays_on_s"] for figures in rows["closed loop"])
            show(f"{name}, after the player stops", {"longest_s": longest_s})


if __name__ == "__main__":
    main()
