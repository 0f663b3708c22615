"""Routes to a SoundFont and a plug-in: a concert's length offline, and gaps in real time."""

import os
import signal
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.common import parser_for, show
from benchmarks.concert import jackd
from benchmarks.soundfonts import colour_db, level_db
from pyonmf import Setup, transcribe
from pyonmf.arrays import Array
from pyonmf.evaluate.scoring import onset_f1
from pyonmf.events import Note
from pyonmf.host.concert import Concert
from pyonmf.io.midi import read_midi_notes, write_midi

_RATE = 44100
_REST_S = 10.0  # before the last minute and after it
_KILL_EVERY_S = 600


def _moved(notes: list[Note], by_s: float) -> list[Note]:
    return [
        replace(n, start_time_s=n.start_time_s + by_s, end_time_s=n.end_time_s + by_s)
        for n in notes
    ]


def _pieces(data: Path, length_s: float) -> list[Note]:
    """The pianists' performances one after another, with their pedalling, again if need be."""
    paths = sorted(data.glob("whole/*/performance.mid"))
    if not paths:
        raise SystemExit(f"{data}: there is no whole/*/performance.mid in it")
    notes: list[Note] = []
    end_s = 0.0
    while end_s < length_s:
        notes += _moved(read_midi_notes(paths[0], pedal=True), end_s)
        end_s = max(note.end_time_s for note in notes)
        paths.append(paths.pop(0))
    return [note for note in notes if note.end_time_s < length_s]


def _routes(synth: str, plugin: str) -> dict[str, Any]:
    return {"synth": {"synth": synth}, "plugin": {"plugin": plugin, "outputs": [3, 4]}}


def _player(concert: Concert) -> Any:
    outlet: Any = concert.stage.routes["plugin"].outlet
    return outlet.player


def _private_mb(pid: int) -> float:
    used = psutil.Process(pid).memory_info()
    return float(used.rss - used.shared) / 2**20


class _Soak:
    """Keeps the sound of the first minute and the last, and kills the plug-in now and then."""

    def __init__(self, concert: Concert, last_s: float) -> None:
        self.first: list[Array] = []
        self.last: list[Array] = []
        self.peak = 0.0
        self.megabytes: dict[int, float] = {}
        self.kills = 0
        self.resets = 0
        self._concert = concert
        self._last_s = last_s
        self._is_listening = False

    def _listen(self) -> None:
        graph = self._concert.graph
        time_s = graph.blocks * graph.block / graph.rate
        self.peak = float(np.maximum(self.peak, np.abs(graph.output).max()))
        if time_s < 60:
            self.first.append(graph.output.copy())
        elif time_s >= self._last_s:
            self.last.append(graph.output.copy())

    def watch(self) -> None:
        if not self._is_listening:
            self._is_listening = True
            self._concert.graph.add_late_step(self._listen)
        stage = self._concert.stage
        minute = int(stage.time_s / 60)
        if minute not in self.megabytes:
            self.megabytes[minute] = _private_mb(os.getpid())
        outlets: list[Any] = [route.outlet for route in stage.routes.values()]
        self.resets = sum(outlet.channel.resets for outlet in outlets)
        if (self.kills + 0.5) * _KILL_EVERY_S < stage.time_s < self._last_s - _REST_S:
            self.kills += 1
            os.kill(_player(self._concert).supervisor.process.pid, signal.SIGKILL)


def soak(data: Path, minutes: int, synth: str, plugin: str) -> None:
    """The last minute repeats the first, so that their sounds can be compared."""
    last_s = 60.0 * (minutes - 1)
    notes = _moved(_pieces(data, last_s - _REST_S - 1), 1)
    opening = [note for note in notes if note.start_time_s < 60]
    opening_again = _moved(opening, last_s)
    end_s = opening_again[-1].end_time_s + 2 * _REST_S
    closing = Note(end_s, end_s + 0.1, 60)  # keeps the run going, to show that all else has ended
    with tempfile.TemporaryDirectory() as folder:
        write_midi(Path(folder, "long.mid"), [*notes, *opening_again, closing])
        audio = {"file": "long.mid", "sample_rate": _RATE, "block": 441}
        concert = Concert(
            Setup({"audio": audio, "routes": _routes(synth, plugin)}, folder), offline=True
        )
        watcher = _Soak(concert, last_s)
        concert.run(watcher.watch)
    last = np.hstack(watcher.last)
    first = np.hstack(watcher.first)
    first = np.pad(first, ((0, 0), (60 * _RATE - first.shape[1], 0)))
    for name, rows in (("synth", slice(0, 2)), ("plugin", slice(2, 4))):
        before = first[rows].mean(axis=0)
        after = last[rows, : len(before)].mean(axis=0)
        figures = {
            "last minute's level dB": level_db(after, before),
            "colour dB": colour_db(after, before),
            "onset F1 first": onset_f1(transcribe(before, _RATE), opening),
            "last": onset_f1(transcribe(after, _RATE), opening),
            "dBFS after it": 20
            * np.log10(np.abs(last[rows, -3 * _RATE : -2 * _RATE]).max() + 1e-10),
        }
        show(name, figures)
    marks = sorted({min(mark, minutes - 2) for mark in (5, minutes // 2, minutes)})
    show("private MB at minute", {str(mark): watcher.megabytes[mark] for mark in marks})
    print(
        f"{len(notes) + len(opening)} notes, peak {watcher.peak:.2f}, {watcher.resets} sounds reset"
    )
    print(f"the plug-in was killed {watcher.kills} times")


def live(data: Path, minutes: int, synth: str, plugin: str, block: int) -> None:
    """On a dummy JACK server. It needs a quiet machine."""
    with tempfile.TemporaryDirectory() as folder, jackd(block):
        write_midi(Path(folder, "notes.mid"), _pieces(data, 60.0 * minutes))
        audio = {"file": "notes.mid", "driver": "jack"}
        concert = Concert(Setup({"audio": audio, "routes": _routes(synth, plugin)}, folder))
        figures: dict[str, float] = {}

        def watch() -> None:
            player = _player(concert)
            figures["blocks"] = concert.graph.blocks
            figures["late"] = concert.graph.late
            figures["plug-in's gaps"] = player.gaps
            figures["most blocks ahead"] = max(figures.get("most blocks ahead", 1), player.ahead)
            figures["plug-in's failures"] = player.supervisor.failures

        began = time.process_time()
        concert.run(watch)
    show("live", figures | {"% of a core": 100 * (time.process_time() - began) / (60 * minutes)})


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("what", choices=("soak", "live"))
    parser.add_argument("--minutes", type=int, help="default 60 for soak, and 1 for live")
    parser.add_argument("--synth", default="gm")
    parser.add_argument("--plugin", default="MDA Piano")
    parser.add_argument("--block", type=int, default=256, help="for live")
    arguments = parser.parse_args()
    instruments = (arguments.synth, arguments.plugin)
    if arguments.what == "soak":
        soak(arguments.data, max(arguments.minutes or 60, 3), *instruments)
    else:
        live(arguments.data, arguments.minutes or 1, *instruments, arguments.block)


if __name__ == "__main__":
    main()
