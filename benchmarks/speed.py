"""Speed, start-up time and memory, side by side on real music and one thread."""

import contextlib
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
import psutil
import soundfile
from sklearn.decomposition import non_negative_factorization
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.common import Piece, parser_for, piano_pieces, show
from benchmarks.offline import basic_pitch_notes
from pyonmf.arrays import Array
from pyonmf.dictionary.file import shipped_dictionary
from pyonmf.dictionary.fronts import FRONT_ENDS
from pyonmf.engine.dsp.frontend import spectrogram
from pyonmf.engine.engine import Engine
from pyonmf.engine.jit import entry, kernel
from pyonmf.engine.nmf import beta as solver
from pyonmf.engine.nmf.narrow import Narrowing, solve
from pyonmf.engine.nmf.onset import OnsetSolver
from pyonmf.engine.simd import copy
from pyonmf.engine.transcriber import Transcriber
from pyonmf.events import Note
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


@kernel
def _plain_hops(p: solver.Problem, frames: Array, out: Array) -> None:
    for i in range(len(frames)):
        solver.warm_start(p, solver.set_target(p, frames[i], 1.0), 0.05)
        for _ in range(4):
            solver.update(p, 0.5)
        copy(p.model, out[i])


@kernel
def _narrowed_hops(p: solver.Problem, n: Narrowing, frames: Array, out: Array) -> None:
    for i in range(len(frames)):
        solve(p, n, solver.set_target(p, frames[i], 1.0), 0.05, np.int64(4), 0.5)
        copy(p.model, out[i])


def _narrowing(piece: Piece) -> None:
    """A hop's four updates, of every template and as the engine makes them."""
    front = FRONT_ENDS["low-delay"]
    frames, levels = spectrogram(front, resampled(piece.audio, piece.rate, front.rate))
    frames, stages = frames / np.float32(levels.max()), Engine(piece.rate, Settings()).stages.solver
    assert isinstance(stages, OnsetSolver)
    out, problem = np.zeros_like(frames), stages.sound
    for name, run in (
        ("every template", lambda: _plain_hops(problem, frames, out)),
        ("narrowed", lambda: _narrowed_hops(problem, stages.sound_narrowing, frames, out)),
    ):
        hop_s, wanted = _seconds(run, 5) / len(frames), frames + problem.noise
        cost = np.sum(2 * (np.sqrt(wanted) - np.sqrt(out)) ** 2 / np.sqrt(out))
        flops = (2 + 4 * 6) * problem.templates.size / hop_s
        show(name, {"us_per_hop": 1e6 * hop_s, "as GFLOP/s": flops / 1e9, "divergence": cost})


def _throughput(pieces: list[Piece], presets: list[str], data: Path) -> None:
    length_s = sum(len(piece.audio) / piece.rate for piece in pieces)

    def run(preset: str) -> None:
        names: dict[str, Any] = {"instruments": "violin,clarinet,saxophone,bassoon"}
        names = names if preset == "ensemble" else {}
        for piece in pieces:
            Transcriber(piece.rate, preset, None, **names).process(piece.audio)

    figures = {p: length_s / _seconds(functools.partial(run, p)) for p in presets}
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

    show("times real time", figures)
    for preset in sorted({"balanced", "classic"} & set(presets)):
        alone = _seconds(lambda: Transcriber(piece.rate, preset).process(piece.audio))  # noqa: B023
        cost = _seconds(functools.partial(follow, preset)) / alone
        show(f"following with {preset}", {"times the cost of transcribing": cost})


def _in_pyo(title: str, audio: Array, count: int) -> None:
    import pyo  # after pyonmf.host, which keeps it quiet

    server = pyo.Server(_RATE, buffersize=_BLOCK, duplex=0, audio="manual", verbosity=0)
    server.deactivateMidi()
    server.boot().start()
    sound, times = pyo.TableScan(pyo.DataTable(len(audio), init=audio.tolist())), []
    listeners = [AudioNotein(sound) for _ in range(count)]
    for _ in range(len(audio) // _BLOCK):
        began = time.thread_time()
        server.process()
        times.append(1000 * (time.thread_time() - began))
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
            with contextlib.suppress(psutil.Error):  # with those that it has started
                family = [root := psutil.Process(child.pid), *root.children(recursive=True)]
                peak_kb = max(peak_kb, sum(one.memory_info().rss for one in family) // 1024)
            if until or child.poll() is not None:
                break
            time.sleep(0.02)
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
    parser, parts = parser_for(__doc__), ["kernel", "presets", "pyo", "processes"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=list(PRESETS))
    arguments = parser.parse_args()
    pieces = piano_pieces(arguments.data)
    densest = max(pieces, key=lambda piece: len(piece.truth))
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        if "kernel" in arguments.only:
            square = np.ones((1024, 1024), "f")
            print("BLAS:", {library.get("architecture") for library in threadpool_info()})
            show("sgemm", {"GFLOP/s": 2 * 1024**3 / 1e9 / _seconds(lambda: square @ square, 9)})
            for method, beta in (("struck", 0.5), ("rank-one", 0.5), ("exemplar", 1.0)):
                _kernel(densest, method, beta)
            _narrowing(densest)
        if "presets" in arguments.only:
            _throughput([pieces[0], densest], arguments.presets, arguments.data)
        if "pyo" in arguments.only:
            audio = resampled(densest.audio, densest.rate, _RATE)
            _in_pyo("silence", 0 * audio, 1)
            for count in (1, 16, 24, 32):
                excerpt = audio[: len(audio) // min(count, 6)]
                _in_pyo(f"{count} listening to the densest piece", excerpt, count)
        if "processes" in arguments.only:
            _processes(densest, Path(folder))


if __name__ == "__main__":
    main()
