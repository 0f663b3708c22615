"""Hours of input through the whole concert's set-up, as fast as it will go."""

import contextlib
import socket
import tempfile
import threading
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import psutil
import soundfile
from pythonosc.osc_message import OscMessage

from benchmarks.common import parser_for, show
from benchmarks.concert import densest, full_setup, jackd
from benchmarks.page import apart
from pyonmf import Setup
from pyonmf.evaluate.scoring import onset_f1
from pyonmf.host.concert import Concert
from pyonmf.io.notes import read_notes


def _count(inbox: socket.socket, balance: Counter[tuple[int, int]], total: list[int]) -> None:
    with contextlib.suppress(TimeoutError):
        while data := inbox.recv(1024):
            if b"/note" in data:
                pitch, velocity, channel = OscMessage(data).params
                balance[channel, pitch] += 1 if velocity else -1
                total[0] += velocity > 0


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--minutes", type=int, default=180)
    arguments = parser.parse_args()
    (piece, score), minutes = densest(arguments.data), arguments.minutes
    length_s, process = len(piece.audio) / piece.rate, psutil.Process()
    megabytes: dict[int, float] = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(type=socket.SOCK_DGRAM) as inbox,
        jackd(1024),
        contextlib.ExitStack() as pages,
    ):
        with soundfile.SoundFile(Path(folder, "long.wav"), "w", piece.rate, 1, "PCM_24") as file:
            for _ in range(minutes):
                file.write(piece.audio)
        inbox.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 24)
        inbox.bind(("127.0.0.1", 0))
        inbox.settimeout(5)
        balance, total = Counter[tuple[int, int]](), [0]
        counter = threading.Thread(target=_count, args=(inbox, balance, total))
        description = full_setup(score, inbox.getsockname()[1])
        description["audio"] = {"driver": "none", "file": "long.wav"}
        concert, began = Concert(Setup(description, folder), paced=False), time.monotonic()

        def watch() -> None:
            if not megabytes:
                counter.start()
                pages.enter_context(apart("readers", concert.links[0]))
            used, minute = process.memory_info(), int(concert.stage.time_s / length_s)
            megabytes[minute] = (used.rss - used.shared) / 2**20
            if minute >= minutes - 1:
                pages.close()

        concert.run(watch)
        taken_s = time.monotonic() - began
        counter.join()
        heard = [n for n in read_notes(Path(folder, "take.mid")) if n.instrument == "piano"]
    marks = [min(megabytes, key=lambda m: abs(m - mark)) for mark in (10, 60, 120, minutes - 1)]
    show("private MB at minute", {str(mark): megabytes[mark] for mark in marks})
    scores = {}
    for name, start_s in (("first", 0), ("last", (minutes - 1) * length_s)):
        own = [n for n in heard if start_s <= n.start_time_s < start_s + length_s]
        moved = [
            replace(n, start_time_s=n.start_time_s - start_s, end_time_s=n.end_time_s - start_s)
            for n in own
        ]
        scores[f"{name} minute"] = onset_f1(moved, piece.truth)
    show("onset F1", scores)
    print(f"{total[0]} notes by OSC, {sum(map(abs, balance.values()))} left on or ended twice")
    print(f"{minutes * length_s / taken_s:.0f} times real time")


if __name__ == "__main__":
    main()
