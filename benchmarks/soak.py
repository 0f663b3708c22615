"""Hours of whole pieces through the concert's set-up, offline, with each piece's score reloaded.

The programme repeats. In its first and third round strings accompany, from a MIDI score. In the
second the piano plays alone, from the MusicXML. The player's own sound is panned to the left and
the strings to the right, so that each can be checked.
"""

import json
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import soundfile

from benchmarks.common import parser_for, show
from benchmarks.concert import full_setup, with_strings
from benchmarks.following import astray_s
from benchmarks.takes import whole_takes
from pyonmf import Setup
from pyonmf.arrays import Array
from pyonmf.evaluate.scoring import onset_f1
from pyonmf.events import Note
from pyonmf.follow.estimate import Estimate
from pyonmf.host.concert import Concert
from pyonmf.io.notes import read_notes
from pyonmf.io.score import read_score

_RATE = 22050
_PAUSE_S = 4  # before each piece. The score is changed in its middle
_LAST_PAUSE_S = 15
_CUE_BARS = 4
_CUE_S = 1.0  # a cue that is further from its time is false
_SOUND_S = 30  # of each piece, whose pitches are checked
_CHROMA_FRAME = 4096


@dataclass
class Item:
    """A piece's place in the programme, and what was measured in it."""

    folder: Path
    round: int
    start_s: float
    end_s: float
    onsets: Array  # [quarters, seconds from `start_s`]
    figures: dict[str, float] = field(default_factory=dict)
    chroma: Array | None = None  # sides x frames x pitch classes

    @property
    def is_accompanied(self) -> bool:
        return self.round != 2

    def own(self, notes: list[Note]) -> list[Note]:
        """Those that begin in it, timed from its start."""
        return [
            replace(
                note,
                start_time_s=note.start_time_s - self.start_s,
                end_time_s=note.end_time_s - self.start_s,
            )
            for note in notes
            if self.start_s <= note.start_time_s < self.end_s
        ]


def _write_programme(data: Path, cache: Path, minutes: float, path: Path) -> list[Item]:
    items: list[Item] = []
    with soundfile.SoundFile(path, "w", _RATE, 1, "PCM_16") as file:
        for number in count(1):
            for take in whole_takes(data, cache):
                file.write(np.zeros(_PAUSE_S * _RATE))
                start_s = file.frames / _RATE
                file.write(take.audio)
                end_s = file.frames / _RATE
                items.append(Item(take.score.parent, number, start_s, end_s, take.beats))
                if end_s >= 60 * minutes:
                    file.write(np.zeros(_LAST_PAUSE_S * _RATE))
                    return items
    raise AssertionError


def _write_setup(item: Item, path: Path) -> None:
    score = item.folder / "score.mxl"
    if item.is_accompanied:
        score = with_strings(score, path.with_name(f"{item.folder.name}.mid"))
    setup = full_setup(score, 9000)  # offline, no port is opened
    setup["listeners"] = {"piano": {}}  # a recording has no loudspeakers in it to cancel
    routes = setup["routes"]
    del routes["input"]
    routes["own"]["pan"] = -1
    routes["strings"]["pan"] = 1
    routes["synth"]["outputs"] = [3, 4]
    routes["take"]["from"] = ["piano", "partner"]
    routes["played"] = {"record": f"strings-{item.start_s:.0f}.mid", "from": "score"}
    if not item.is_accompanied:
        del setup["score"]["part"], routes["strings"], routes["played"]
        routes["osc"]["from"] = routes["midi"]["from"] = ["piano", "partner"]
    written = read_score(score)
    first, last = item.onsets[0, [0, -1]]
    quarters = [quarter for quarter in written.bars[0, 1::_CUE_BARS] if first < quarter < last]
    bars = [written.bar_and_beat(quarter)[0] for quarter in quarters]
    setup["score"]["cues"] = [{"bar": bar, "osc": f"/cue {bar}"} for bar in bars]
    setup |= {"version": 1, "audio": {"file": "programme.wav", "block": 1024}}
    path.write_text(json.dumps(setup))


def _chroma(sound: Array) -> Array:
    """The power of each pitch class from 110 Hz to 2 kHz, for each side and frame."""
    frames = sound[:, : sound.shape[1] // _CHROMA_FRAME * _CHROMA_FRAME]
    frames = frames.reshape(len(sound), -1, _CHROMA_FRAME) * np.hanning(_CHROMA_FRAME)
    hz = np.fft.rfftfreq(_CHROMA_FRAME, 1 / _RATE)
    used = (hz > 110) & (hz < 2000)
    classes = np.rint(69 + 12 * np.log2(hz[used] / 440)) % 12
    return np.asarray(abs(np.fft.rfft(frames))[..., used] ** 2 @ (classes[:, None] == range(12)))


def _share_on_notes(chroma: Array, notes: list[Note], semitones: int = 0) -> float:
    """The percentage of the sound's power that lies on the pitch classes of the notes held."""
    held = np.zeros(chroma.shape, bool)
    for note in notes:
        first, last = (int(s * _RATE / _CHROMA_FRAME) for s in (note.start_time_s, note.end_time_s))
        held[first : last + 1, (note.pitch_midi + semitones) % 12] = True
    return float(100 * chroma[held].sum() / (chroma.sum() + 1e-30))


class _Observer:
    """Changes the score between pieces, and measures each. It keeps nothing that grows."""

    def __init__(self, concert: Concert, items: list[Item], setup: Path) -> None:
        self._concert = concert
        self._setup = setup
        self._sound = np.ones((2, _SOUND_S * _RATE), np.float32)
        self._frames = 0  # since the piece began
        self._peak = 0.0
        self._steps = self._run(items)

    def look(self) -> None:
        next(self._steps, None)

    def _hear(self) -> None:
        block = self._concert.graph.output[:2]
        kept = self._sound[:, self._frames : self._frames + block.shape[1]]
        kept[:] = block[:, : kept.shape[1]]
        self._frames += block.shape[1]
        self._peak = float(np.maximum(self._peak, abs(block).max()))  # a NaN stays

    def _until(self, time_s: float) -> Iterator[None]:
        while self._concert.stage.time_s < time_s:
            yield

    def _run(self, items: list[Item]) -> Iterator[None]:
        concert = self._concert
        concert.graph.add_late_step(self._hear)
        for item in items:
            yield from self._until(item.start_s - _PAUSE_S / 2)
            if item is not items[0]:
                _write_setup(item, self._setup)
                concert.ask("reload").result()
                assert concert.stage.status()["reload"] == "ok", concert.stage.status()["reload"]
                assert concert.stage.following
                concert.stage.following.wait_at(0)
            yield from self._until(item.start_s)
            yield from self._measure(item)
        yield from self._until(items[-1].end_s + _LAST_PAUSE_S - 1)
        self._peak = 0.0
        yield from self._until(items[-1].end_s + _LAST_PAUSE_S - 0.3)
        ending = {
            "notes still on": len(list(concert.stage.router.notes)),
            "peak_db": 20 * np.log10(self._peak + 1e-10),
            "sounds reset": concert.stage.status()["sound_resets"],
        }
        show("in the silence at the end", ending)

    def _measure(self, item: Item) -> Iterator[None]:
        stage = self._concert.stage
        following = stage.following
        assert following
        path: list[tuple[float, float]] = []
        fired_s: dict[int, float] = {}
        errors: set[str] = set()

        def observe(estimate: Estimate) -> None:
            path.append((estimate.time_s - item.start_s, estimate.score_quarter))

        following.observers.append(observe)
        self._frames = 0
        self._peak = 0.0
        for _ in self._until(item.end_s):
            for index in following.cues.fired - fired_s.keys():
                fired_s[index] = stage.time_s - item.start_s
            errors.add(stage.jobs.error)
            yield
        following.observers.remove(observe)
        quarters, times_s = item.onsets
        right = 0
        for index, time_s in fired_s.items():
            quarter = following.cues.cues[index].quarter  # it may lie between two onsets
            before, after = np.searchsorted(quarters, [quarter + 1e-3, quarter - 1e-3])
            right += times_s[before - 1] - _CUE_S <= time_s <= times_s[after] + _CUE_S
        used = psutil.Process().memory_info()
        levels_db = 10 * np.log10(np.mean(self._sound**2, axis=1) + 1e-20)
        item.chroma = _chroma(self._sound).astype(np.float32)
        item.figures = {
            "astray_s": astray_s(np.transpose(path), item.onsets),
            "quarters from the end": quarters[-1] - path[-1][1],
            "cues": len(following.cues.cues),
            "on time": right,
            "false": len(fired_s) - right,
            "own_db": levels_db[0],
            "strings_db": levels_db[1],
            "peak": self._peak,
            "private_mb": (used.rss - used.shared) / 2**20,
        }
        show(f"{item.end_s / 60:.0f} min, {item.folder.name}", item.figures)
        for error in errors - {""}:
            print("error:", error)


def _check_notes(items: list[Item], folder: Path) -> None:
    """From the recordings, once they are closed."""
    take = read_notes(folder / "take.mid")
    longest_s = max(note.end_time_s - note.start_time_s for note in take)
    show("recorded", {"notes": len(take), "longest_s": longest_s})
    for item in items:
        assert item.chroma is not None
        notes = item.own(take)
        heard = [note for note in notes if note.instrument == "piano"]
        sent = {"own": [note for note in notes if note.instrument == "partner"]}
        if item.is_accompanied:
            sent["strings"] = item.own(read_notes(folder / f"strings-{item.start_s:.0f}.mid"))
        figures: dict[str, Any] = {
            "onset_f1": onset_f1(heard, read_notes(item.folder / "performance.mid"))
        }
        for chroma, (name, played) in zip(item.chroma, sent.items(), strict=False):
            figures[f"{name} notes"] = len(played)
            figures[f"% of {name} sound on them"] = _share_on_notes(chroma, played)
            figures[f"% of {name} a semitone up"] = _share_on_notes(chroma, played, 1)
        show(f"round {item.round}, {item.folder.name}", figures)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--minutes", type=float, default=180)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the rendered pieces")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        programme = folder / "programme.wav"
        data = arguments.data.resolve()
        items = _write_programme(data, arguments.cache or folder, arguments.minutes, programme)
        setup = folder / "setup.json"
        _write_setup(items[0], setup)
        concert = Concert(Setup.load(setup), offline=True)
        began_s = time.process_time()
        concert.run(_Observer(concert, items, setup).look)
        show(
            "times real time", {"per CPU second": items[-1].end_s / (time.process_time() - began_s)}
        )
        _check_notes(items, folder)


if __name__ == "__main__":
    main()
