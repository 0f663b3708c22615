"""A long run under a private jackd with monitor, synth, OSC and MIDI, or with an empty pyo graph.

This process plays into the node, receives its OSC and counts the xruns. Linux only.
"""

import contextlib
import json
import os
import pty
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

import jack
import numpy as np
import psutil
from pythonosc.osc_message import OscMessage

from benchmarks.common import parser_for, piano_pieces, show
from pyonmf.arrays import Array
from pyonmf.engine.transcriber import Transcriber
from pyonmf.io.audio import resampled

_RATE = 48000


def _node(port: int) -> None:
    """The process under test. It ends on SIGTERM, and reports its callback times on stderr."""
    from pyonmf.cli.monitor import Monitor
    from pyonmf.host.concert import Concert
    from pyonmf.host.server import boot_for
    from pyonmf.setup.model import Setup
    from pyonmf.setup.plans import Audio

    if not port:
        server = boot_for(Audio("jack"), 1, True)[0].start()
        print("listening", flush=True)
        while server.getIsBooted():
            time.sleep(1)
    routes = {"osc": {"osc": port}, "midi": {"midi": "stage"}, "synth": {"synth": "keys"}}
    concert = Concert(Setup({"audio": {"driver": "jack"}, "routes": routes}))
    monitor, counts, seen = Monitor(concert, False), np.zeros(2000, int), 0

    def watch() -> None:
        nonlocal seen
        monitor.show()
        source, first, seen = concert.source, seen, concert.source.blocks
        times_s = source.times_s.take(range(first, seen), mode="wrap")
        np.add.at(counts, np.minimum(1e5 * times_s, 1999).astype(int), 1)

    concert.run(watch)
    p99_ms = (1 + np.searchsorted(np.cumsum(counts), 0.99 * counts.sum())) / 100
    print(json.dumps({"callback_p99_ms": p99_ms}), file=sys.stderr)


def _start_node(port: int) -> "subprocess.Popen[bytes]":
    ours, theirs = pty.openpty()
    code = f"from benchmarks.stage import _node; _node({port})"
    environment = os.environ | {"TERM": "xterm"}
    node = subprocess.Popen(
        [sys.executable, "-c", code], stdout=theirs, stderr=subprocess.PIPE, env=environment
    )
    os.close(theirs)
    while b"listening" not in os.read(ours, 4096):
        pass

    def drain() -> None:
        with contextlib.suppress(OSError):
            while os.read(ours, 65536):
                pass

    threading.Thread(target=drain, daemon=True).start()
    return node


def _added_delays_ms(
    audio: Array, entered: Array, block: int, arrivals: list[tuple[float, int]]
) -> Array:
    """Arrival less the time when the sample that decides the note offline entered JACK.

    Hops fall elsewhere live than offline, so each note is up to a hop early or late.
    """
    sample_s = np.arange(len(entered)) * block / _RATE
    decided: dict[int, list[float]] = {}
    for event in Transcriber(_RATE).process(np.resize(audio, len(entered) * block)):
        if event.is_on:
            decided.setdefault(event.pitch, []).append(
                np.interp(event.decided_at_s, sample_s, entered)
            )
    gaps = [min((at - t for t in decided.get(pitch, [0])), key=abs) for at, pitch in arrivals]
    return np.array([1000 * gap for gap in gaps if abs(gap) < 0.1])


def _measure(audio: Array, block: int, seconds: float, empty: bool) -> dict[str, Any]:
    inbox = socket.socket(type=socket.SOCK_DGRAM)
    inbox.bind(("127.0.0.1", 0))
    inbox.settimeout(0.5)
    node, client = _start_node(0 if empty else inbox.getsockname()[1]), jack.Client("player")
    out, rows = client.outports.register("out"), audio.reshape(-1, block)
    entered, played = np.zeros(int(seconds * _RATE / block)), 0
    xruns: list[float] = []

    def play(_: int) -> None:
        nonlocal played
        out.get_array()[:] = rows[played % len(rows)]
        if played < len(entered):  # a sound card would have taken a block to gather these samples
            entered[played] = time.perf_counter() - block / _RATE
        played += 1

    client.set_process_callback(play)
    client.set_xrun_callback(xruns.append)
    client.activate()
    client.connect(out, client.get_ports("pyonmf", is_audio=True, is_input=True)[0])
    arrivals, process = [], psutil.Process(node.pid)
    memory: list[float] = []
    while played < len(entered) and node.poll() is None:
        with contextlib.suppress(TimeoutError):
            data, now = inbox.recv(1024), time.perf_counter()
            pitch, velocity, _ = OscMessage(data).params
            arrivals += [(now, pitch)] * (velocity > 0)
        if played > len(entered) * (len(memory) + 1) / 10:
            used = process.memory_info()  # less the tables that JACK shares among its clients
            memory.append((used.rss - used.shared) / 2**20)
    figures: dict[str, Any] = {"xruns": len(xruns)}
    client.close()
    node.terminate()
    report = node.communicate()[1]
    if not empty:
        added = np.median(_added_delays_ms(audio, entered, block, arrivals))
        figures |= json.loads(report.splitlines()[-1]) | {"notes": len(arrivals)}
        figures |= {"MB_after_a_tenth": memory[0], "MB_at_the_end": memory[-1]}
        figures |= {"added_delay_median_ms": added}
    return figures


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--block", type=int, default=256)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--empty", action="store_true", help="an empty pyo graph, to compare with")
    arguments = parser.parse_args()
    piece = max(piano_pieces(Path(arguments.data), ["maps-ambient"]), key=lambda p: len(p.truth))
    audio = resampled(piece.audio, piece.rate, _RATE)[: 57 * 49152]
    name = f"pyonmf-stage-{os.getpid()}"
    os.environ.update(
        JACK_DEFAULT_SERVER=name, JACK_NO_START_SERVER="1", JACK_NO_AUDIO_RESERVATION="1"
    )
    sys.setswitchinterval(0.0002)
    command = [
        "jackd",
        "-n",
        name,
        "-R",
        "-d",
        "dummy",
        "-r",
        str(_RATE),
        "-p",
        str(arguments.block),
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            subprocess.run(["jack_wait", "-w", "-t", "10"], check=True, capture_output=True)
            figures = _measure(audio, arguments.block, arguments.seconds, arguments.empty)
        finally:
            server.terminate()
    show(f"{'empty graph' if arguments.empty else 'pyonmf'}, {arguments.block} frames", figures)


if __name__ == "__main__":
    main()
