"""Speed, start-up time and memory, side by side on real music and one thread."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from sklearn.decomposition import non_negative_factorization
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.accuracy import basic_pitch_notes
from benchmarks.common import Piece, parser_for, piano_pieces, show
from pyonmf.arrays import Array
from pyonmf.dictionary.file import shipped_dictionary
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.detect.features import measure
from pyonmf.engine.detect.network import GROUP, step_network
from pyonmf.engine.dsp.frontend import spectrogram
from pyonmf.engine.engine import Engine
from pyonmf.engine.frame import analyse, decompose
from pyonmf.engine.jit import entry
from pyonmf.engine.nmf import beta as solver
from pyonmf.engine.transcriber import Transcriber
from pyonmf.events import KEYS, Note
from pyonmf.follow.follower import Follower
from pyonmf.host.notein import AudioNotein
from pyonmf.io.audio import resampled
from pyonmf.io.midi import write_midi
from pyonmf.settings import PRESETS, Settings

_UPDATES, _RATE, _BLOCK = 20, 48000, 256
_PYONMF = (sys.executable, "-m", "pyonmf")


def _seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


@entry
def _solve(problem: solver.Problem, frames: Array, starts: Array, beta: float, out: Array) -> None:
    for i in range(len(frames)):
        solver.set_target(problem, frames[i], 1.0)
        for k in range(out.shape[1]):
            problem.weights[k] = starts[i]
        solver.rebuild_model(problem)
        for _ in range(_UPDATES):
            solver.update(problem, beta)
        for k in range(out.shape[1]):
            out[i, k] = problem.weights[k]


def _numpy(w: Array, v: Array, start: float, beta: float) -> Array:
    h, sums, both = np.full(len(w), start, "f"), w.sum(axis=1), np.empty((2, len(v)), "f")
    for _ in range(_UPDATES):
        model = h @ w
        np.divide(v, model, out=both[0])
        if beta == 1:
            h *= w @ both[0] / sums
        else:
            np.divide(1, np.sqrt(model), out=both[1])
            both[0] *= both[1]
            h *= (w @ both[0]) / (w @ both[1])
        np.maximum(h, 1e-12, out=h)
    return h


def _kernel(piece: Piece, method: str, beta: float) -> None:
    """All three make the same updates from one start; their final divergences are shown."""
    dictionary = shipped_dictionary(method)
    front, w = (
        FRONT_ENDS[dictionary.front_end],
        dictionary.templates[: 176 if method == "struck" else None],
    )
    frames = spectrogram(front, resampled(piece.audio, piece.rate, front.rate))[0][500:2500:25]
    frames = np.ascontiguousarray(frames[:, dictionary.bins] if dictionary.bins.size else frames)
    frames, w = frames / frames.max() + np.float32(1e-5), w + np.float32(1e-6)
    starts, out = np.sqrt(frames.mean(axis=1) / len(w)), np.zeros((len(frames), len(w)), "f")
    problem, padded = solver.make_problem(w, 1e-9), np.pad(frames, ((0, 0), (0, 16)))
    options = {"H": w, "n_components": len(w), "update_H": False, "solver": "mu", "tol": 0}
    options |= {"beta_loss": beta, "max_iter": _UPDATES}
    runs: dict[str, Callable[[], Any]] = {
        "kernel": lambda: _solve(problem, padded, starts, beta, out) or out,
        "numpy": lambda: [
            _numpy(w, v, start, beta) for v, start in zip(frames, starts, strict=True)
        ],
        "scikit-learn": lambda: [
            non_negative_factorization(v[None], **options)[0][0] for v in frames
        ],
    }
    for name, run in runs.items():
        model = np.array(run()) @ w
        cost = frames * np.log(frames / model) - frames + model
        cost = cost if beta == 1 else 2 * (np.sqrt(frames) - np.sqrt(model)) ** 2 / np.sqrt(model)
        update_s = _seconds(run, 5) / len(frames) / _UPDATES
        flops = (4 if beta == 1 else 6) * w.size / update_s
        figures = {
            "us_per_update": 1e6 * update_s,
            "GFLOP/s": flops / 1e9,
            "divergence": cost.sum(),
        }
        show(f"{name}, {w.shape[0]} x {w.shape[1]}, beta {beta}", figures)


def _throughput(pieces: list[Piece], data: Path) -> None:
    length_s = sum(len(piece.audio) / piece.rate for piece in pieces)

    def run(preset: str) -> None:
        names = {"instruments": "violin,clarinet,saxophone,bassoon"} if preset == "ensemble" else {}
        for piece in pieces:
            Transcriber(piece.rate, preset, None, **names).process(piece.audio)

    figures = {p: length_s / _seconds(functools.partial(run, p)) for p in PRESETS}
    try:
        figures["Basic Pitch"] = length_s / _seconds(
            lambda: list(map(basic_pitch_notes, pieces)), 2
        )
    except ImportError:
        print("Basic Pitch is not installed")
    piece = pieces[-1]
    score = data / "follow" / "maps" / f"{piece.group}--{piece.path.stem}" / "score.mid"

    def follow(preset: str) -> None:
        Follower(score, piece.rate, preset).process(piece.audio)

    for preset in ("balanced", "classic"):
        seconds = _seconds(functools.partial(follow, preset))
        figures[f"following with {preset}"] = len(piece.audio) / piece.rate / seconds
    show("times real time", figures)


@entry
def _repeat(e: Any, stage: int) -> None:
    for _ in range(2000):
        if stage == 0:
            analyse(e.front, e.resampler.samples, e.frame, e.controls[0])
        elif stage == 1:
            decompose(e.solver, e.frame, e.controls[0])
        elif stage == 2:
            measure(e.detector.features, e.frame)
        else:
            step_network(e.detector.network, e.detector.features.table)


def _stages(piece: Piece) -> None:
    """The network is timed with every key awake."""
    engine = Engine(piece.rate, Settings())
    engine.feed(piece.audio[: 20 * piece.rate])
    detector: Any = engine.stages.detector
    detector.network.groups[:] = [KEYS // GROUP, *range(0, KEYS, GROUP)]
    names = ("front end", "decomposition", "features", "network")
    times = (_seconds(functools.partial(_repeat, engine.stages, i)) for i in range(4))
    show("us per hop", {name: 500 * seconds for name, seconds in zip(names, times, strict=True)})


def _in_pyo(title: str, audio: Array, count: int) -> None:
    import pyo  # after pyonmf.host, which keeps it quiet

    server = pyo.Server(_RATE, buffersize=_BLOCK, duplex=0, audio="manual", verbosity=0)
    server.deactivateMidi()
    server.boot().start()
    sound, times = pyo.TableScan(pyo.DataTable(len(audio), init=audio.tolist())), []
    listeners = [AudioNotein(sound) for _ in range(count)]
    for _ in range(len(audio) // _BLOCK):
        began = time.perf_counter()
        server.process()
        times.append(1000 * (time.perf_counter() - began))
    show(f"ms per block in pyo, {title}", {"mean": np.mean(times), "p99": np.percentile(times, 99)})
    for listener in listeners:
        listener.close()
    server.stop()
    server.shutdown()


def _command(title: str, *command: object, until: str = "", **environment: str) -> None:
    began, line = time.perf_counter(), list(map(str, command))
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, text=True, env=os.environ | environment
    ) as child:
        assert child.stdout
        peak_kb = 0
        while until and until not in child.stdout.readline():
            assert child.poll() is None
        while True:
            status = Path(f"/proc/{child.pid}/status").read_text().partition("VmHWM:")[2]
            peak_kb = int(status.split()[0]) if status else peak_kb
            if until or child.poll() is not None:
                break
            time.sleep(0.005)
        show(title, {"s": time.perf_counter() - began, "MB": peak_kb / 1024})
        child.terminate()


def _processes(piece: Piece, folder: Path) -> None:
    _command("--help", *_PYONMF, "--help")
    for name, cache in (("first start", {"NUMBA_CACHE_DIR": str(folder)}), ("later starts", {})):
        _command(name, *_PYONMF, "live", "--input-file", piece.path, until="listening", **cache)
    for minutes in (3, 30):
        sound = folder / f"{minutes}.wav"
        soundfile.write(sound, np.tile(piece.audio, minutes), piece.rate)
        _command(f"{minutes} minutes", *_PYONMF, "transcribe", sound, "-o", folder / "o.mid")
    (folder / "copy.wav").hardlink_to(sound)
    for jobs in (1, 2):
        batch = ("transcribe", sound, folder / "copy.wav", "-o", folder / "out", "--jobs", jobs)
        _command(f"twice 30 minutes, --jobs {jobs}", *_PYONMF, *batch)
    keys = np.random.default_rng(0).integers(36, 96, 20000).tolist()
    write_midi(
        folder / "s.mid", [Note(i // 2 / 8, i // 2 / 8 + 0.4, key) for i, key in enumerate(keys)]
    )
    for preset in ("balanced", "classic"):
        live = ("live", "--input-file", piece.path, "--score", folder / "s.mid", "--preset", preset)
        _command(f"a score of 20,000 notes, {preset}", *_PYONMF, *live, until="listening")


def main() -> None:
    data = parser_for(__doc__).parse_args().data
    pieces = piano_pieces(data)
    densest = max(pieces, key=lambda piece: len(piece.truth))
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        square = np.ones((1024, 1024), "f")
        print("BLAS:", {library.get("architecture") for library in threadpool_info()})
        show("sgemm", {"GFLOP/s": 2 * 1024**3 / 1e9 / _seconds(lambda: square @ square, 9)})
        for method, beta in (("struck", 0.5), ("rank-one", 0.5), ("exemplar", 1.0)):
            _kernel(densest, method, beta)
        _throughput([pieces[0], densest], data)
        _stages(densest)
        audio = resampled(densest.audio, densest.rate, _RATE)
        _in_pyo("silence", 0 * audio, 1)
        for count in (1, 8, 16):
            _in_pyo(
                f"{count} listening to the densest piece",
                audio[: len(audio) // min(count, 3)],
                count,
            )
        _processes(densest, Path(folder))


if __name__ == "__main__":
    main()
