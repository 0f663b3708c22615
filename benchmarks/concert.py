"""A whole concert, taking turns with an empty graph, under JACK or through PortAudio. Linux only.

The node runs in a process of its own, on a terminal, with a page open. Its set-up is `full_setup`.
"""

import contextlib
import json
import os
import pty
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mido
import numpy as np
import soundfile
from pythonosc.osc_message import OscMessage

from benchmarks.common import Piece, parser_for, piano_pieces, show
from benchmarks.page import apart
from benchmarks.takes import FLUID
from pyonmf.arrays import Array
from pyonmf.engine.transcriber import Transcriber
from pyonmf.io.audio import resampled
from pyonmf.io.score import read_score

_RATE = 48000
_TICKS = 960  # in a quarter
_QUIET: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def densest(data: Path) -> tuple[Piece, Path]:
    """The piece and its score."""
    piece = max(piano_pieces(data, ["maps-ambient"]), key=lambda one: len(one.truth))
    return piece, data / "follow" / "maps" / f"{piece.group}--{piece.path.stem}" / "score.mid"


def with_strings(source: Path, target: Path) -> Path:
    """Write a piano score again, with a second part in which strings double its lower half."""
    score = read_score(source)
    quarters, seconds = score.tempo_map
    tempos = [
        (quarter, mido.MetaMessage("set_tempo", tempo=round(1e6 * slope)))
        for quarter, slope in zip(quarters, np.diff(seconds) / np.diff(quarters), strict=False)
    ]
    tracks = [_track(tempos)]
    parts = (("piano", 0, 127), ("strings", 48, np.median(score.pitches)))
    for channel, (name, program, highest) in enumerate(parts):
        timed = [
            (0.0, mido.MetaMessage("track_name", name=name)),
            (0.0, mido.Message("program_change", channel=channel, program=program)),
        ]
        for note in score.notes:
            if note.pitch <= highest and note.end - note.start > 2 / _TICKS:
                on = mido.Message("note_on", channel=channel, note=note.pitch, velocity=70)
                timed += [(note.start, on), (note.end - 1 / _TICKS, on.copy(velocity=0))]
        tracks.append(_track(timed))
    mido.MidiFile(ticks_per_beat=_TICKS, tracks=tracks).save(target)
    return target


def _track(timed: list[tuple[float, Any]]) -> Any:
    """From messages with their quarters."""
    track = mido.MidiTrack()
    last = 0
    for quarter, message in sorted(timed, key=lambda pair: pair[0]):
        tick = max(0, round(quarter * _TICKS))
        track.append(message.copy(time=tick - last))
        last = tick
    return track


def full_setup(score: Path, port: int) -> dict[str, Any]:
    """For a score from `with_strings`."""
    everyone = {"from": ["piano", "partner", "score"]}
    cues = [{"bar": bar, "osc": f"/cue {bar}"} for bar in range(2, 20, 2)]
    return {
        "listeners": {"piano": {"speakers": "own"}},
        "improvisers": {"partner": {"mode": "accompany"}},
        "routes": {
            "osc": {"osc": port, "send": ["chord", "level"], **everyone},
            "midi": {"midi": "concert", **everyone},
            "synth": {"synth": "keys", "from": "partner"},
            "own": {"synth": "own", "from": "partner"},
            "strings": {"synth": str(FLUID), "from": "score"},
            "take": {"record": "take.mid", **everyone},
            "input": {"record": "input.wav"},
        },
        "score": {"file": str(score.resolve()), "part": "piano", "cues": cues},
        "page": "on",
    }


@contextlib.contextmanager
def jackd(block: int, rate: int = _RATE) -> Iterator[None]:
    name = f"pyonmf-concert-{os.getpid()}"
    os.environ.update(
        JACK_DEFAULT_SERVER=name, JACK_NO_START_SERVER="1", JACK_NO_AUDIO_RESERVATION="1"
    )
    command = f"jackd -n {name} -R -d dummy -r {rate} -p {block}".split()
    with subprocess.Popen(command, **_QUIET) as server:
        try:
            subprocess.run(["jack_wait", "-w", "-t", "10"], check=True, capture_output=True)
            yield
        finally:
            server.terminate()


@contextlib.contextmanager
def _pulseaudio(folder: Path) -> Iterator[None]:
    (folder / "alsa.conf").write_text("pcm.default { type pulse }")
    os.environ.update(PULSE_SERVER=f"unix:{folder}/socket", ALSA_CONFIG_PATH=f"{folder}/alsa.conf")
    command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"]
    command += ["-L", f"module-native-protocol-unix socket={folder}/socket auth-anonymous=1"]
    for name in ("spk", "mic"):
        command += ["-L", f"module-null-sink sink_name={name} rate={_RATE} norewinds=1"]
    private = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), str(folder))
    with subprocess.Popen(command, env=os.environ | private, **_QUIET) as server:
        try:
            while subprocess.call(["pactl", "set-default-source", "mic.monitor"], **_QUIET):
                assert server.poll() is None
                time.sleep(0.1)
            subprocess.run(["pactl", "set-default-sink", "spk"], check=True)
            yield
        finally:
            server.terminate()


def node(folder: str) -> None:
    """The process under test, until SIGTERM. With no routes it is an empty graph.

    That still notes when each block begins, so it too takes the GIL, which nothing else wants.
    """
    from pyonmf import Setup
    from pyonmf.cli.monitor import Monitor
    from pyonmf.host.concert import Concert
    from pyonmf.host.graph import AudioGraph

    setup = Setup(json.loads(Path(folder, "setup.json").read_text()), folder)
    rows, seen = list[Array](), 0

    def watch(source: AudioGraph) -> None:
        nonlocal seen
        first, seen = seen, source.blocks
        rings = (source.timing.began_s, source.timing.times_s)
        rows.append(np.array([ring.take(np.arange(first, seen), mode="wrap") for ring in rings]))

    if setup.routes:
        concert = Concert(setup)
        with contextlib.closing(Monitor(concert, False)) as monitor:

            def look() -> None:
                monitor.show()
                watch(concert.graph)

            concert.run(look)
        source = concert.graph
    else:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        with AudioGraph(setup.audio, [1], outputs=2) as source:
            source.start()
            print("listening", flush=True)
            while not signal.sigtimedwait([signal.SIGTERM], 1):
                watch(source)
            source.poll()
    np.savez(Path(folder, "blocks.npz"), blocks=np.hstack(rows), dropouts=source.dropouts)


@contextlib.contextmanager
def _running(folder: Path, description: dict[str, Any]) -> Iterator[None]:
    for name in ("take.mid", "input.wav"):
        (folder / name).unlink(missing_ok=True)
    (folder / "setup.json").write_text(json.dumps(description))
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", f"from benchmarks.concert import node; node({str(folder)!r})"]
    with subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        printed = b""
        while b"listening" not in printed:
            printed += os.read(ours, 4096)

        def drain() -> None:
            with contextlib.suppress(OSError):
                while os.read(ours, 65536):
                    pass

        threading.Thread(target=drain, daemon=True).start()
        links = [word.decode() for word in printed.split() if word.startswith(b"http")]
        try:
            with apart("readers", links[0]) if links else contextlib.nullcontext():
                yield
        finally:
            process.terminate()
    assert process.returncode == 0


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


def _through_jack(audio: Array, block: int, inbox: socket.socket) -> tuple[int, Array, Array]:
    """(xruns, when each block was handed to the node, added delays in ms)"""
    import jack

    client, played, xruns = jack.Client("player"), 0, list[float]()
    out, rows = client.outports.register("out"), audio.reshape(-1, block)
    handed, arrivals = np.zeros(len(rows)), []

    def play(_: int) -> None:
        nonlocal played
        if played < len(rows):
            out.get_array()[:] = rows[played]
            handed[played] = time.perf_counter()
        played += 1

    client.set_process_callback(play)
    client.set_xrun_callback(xruns.append)
    with client:
        client.connect(out, client.get_ports("pyonmf:", is_audio=True, is_input=True)[0])
        while played < len(rows):
            with contextlib.suppress(TimeoutError):
                data, now = inbox.recv(1024), time.perf_counter()
                arrivals.append((now, data))
        count = len(xruns)
    notes = [(at, OscMessage(data).params) for at, data in arrivals if b"/note" in data]
    struck = [(at, pitch) for at, (pitch, velocity, channel) in notes if velocity and channel == 1]
    entered = handed - block / _RATE  # a sound card would have taken a block to gather the samples
    return count, handed, _added_delays_ms(audio, entered, block, struck) if struck else np.zeros(0)


def _turn(audio: Array, score: Path | None, driver: str, block: int, folder: Path) -> int:
    """Shows its figures, and gives its xruns or drop-outs."""
    figures: dict[str, Any] = {}
    with socket.socket(type=socket.SOCK_DGRAM) as inbox:
        inbox.bind(("127.0.0.1", 0))
        inbox.settimeout(0.5)
        description = full_setup(score, inbox.getsockname()[1]) if score else {}
        with _running(folder, description | {"audio": {"driver": driver, "block": block}}):
            if driver == "jack":
                figures["xruns"], handed, delays_ms = _through_jack(audio, block, inbox)
            else:
                soundfile.write(folder / "played.wav", audio, _RATE)
                subprocess.run(["paplay", "-d", "mic", folder / "played.wav"], check=True)
    stored = np.load(folder / "blocks.npz")
    began_s, times_s = stored["blocks"]
    if driver == "jack":
        during = (began_s > handed[len(handed) // 100]) & (began_s < handed[-1])
        began_s, own_ms = began_s[during], 1000 * times_s[during][1:]
        waits_ms = 1000 * (began_s[1:] - handed[np.searchsorted(handed, began_s[:-1])])
        figures |= {"wait_p99_ms": np.percentile(waits_ms, 99), "longest_wait_ms": waits_ms.max()}
        late = waits_ms + own_ms > 1000 * block / _RATE
        figures["late_by_waiting"] = np.sum(late & (waits_ms > own_ms))
        figures["late_by_computing"] = np.sum(late & (waits_ms <= own_ms))
        figures |= {"added_delay_ms": np.median(delays_ms)} if score else {}
    else:
        figures["dropouts"] = int(stored["dropouts"])
    figures["block_mean_ms"] = 1000 * times_s.mean()
    figures["block_p99_ms"] = 1000 * np.percentile(times_s, 99)
    show(f"{driver}, {block} frames, {'concert' if score else 'empty graph'}", figures)
    return int(figures["xruns" if driver == "jack" else "dropouts"])


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--driver", choices=("jack", "portaudio"), default="jack")
    parser.add_argument("--block", type=int, default=128)
    parser.add_argument("--seconds", type=float, default=60, help="of each turn")
    parser.add_argument("--turns", type=int, default=3, help="for each of the two")
    arguments = parser.parse_args()
    (piece, score), block = densest(arguments.data), arguments.block
    audio = resampled(piece.audio, piece.rate, _RATE)
    audio = np.resize(audio, round(arguments.seconds * _RATE / block) * block)
    sys.setswitchinterval(0.0002)
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as servers:
        score = with_strings(score, Path(name, "score.mid"))
        jack = arguments.driver == "jack"
        servers.enter_context(jackd(block if jack else 1024))  # MIDI may need it in either case
        if not jack:
            servers.enter_context(_pulseaudio(Path(name)))
        xruns = {"empty graph": 0, "concert": 0}
        for _ in range(arguments.turns):
            xruns["empty graph"] += _turn(audio, None, arguments.driver, block, Path(name))
            xruns["concert"] += _turn(audio, score, arguments.driver, block, Path(name))
        show("xruns in all", xruns)


if __name__ == "__main__":
    main()
