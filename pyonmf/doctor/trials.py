"""The doctor's work on the audio. It runs in a child process, since a driver may abort or hang.

Nothing is recorded, sent or saved, and only `measure_delay` makes a sound.
"""

import contextlib
import gc
import math
import os
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pyonmf.arrays import Array
from pyonmf.child import parent_pipe
from pyonmf.doctor.results import Delay, Trial, read_setup
from pyonmf.errors import PyonmfError
from pyonmf.io.audio import read_audio, resampled
from pyonmf.resources import shipped
from pyonmf.routes.route import Outlet
from pyonmf.setup.model import SetupPlan
from pyonmf.stage.jobs import refusal
from pyonmf.stage.stage import Stage

_SETTLING_S = 0.5  # at a trial's start, which is not counted
_TICK_S = 0.004
_COMPILING_S = 1.5  # of music, which wakes every stage of the engine and every instrument
_SWEEP_S = 0.5
_SWEEP_HZ = (200.0, 6000.0)
_SWEEP_LEVEL = 0.1
_LONGEST_DELAY_S = 1.0
_DISTINCT = 12.0  # times the correlation's RMS, for its peak to be the sweep


def _graph(setup: SetupPlan, *, offline: bool = False, outputs: int = 0) -> Any:
    from pyonmf.host.graph import AudioGraph  # it says in one line if pyo is missing

    outputs = max(outputs, setup.outputs)
    return AudioGraph(setup.audio, setup.input_channels, outputs=outputs, offline=offline)


class _Music:
    """Puts the demo clip in the input's place, since a quiet room would cost the engine little."""

    def __init__(self, graph: Any) -> None:
        clip, rate = read_audio(shipped("patches") / "prelude.ogg")
        clip = resampled(clip, rate, graph.rate)
        self.peak = 0.0  # of the real input
        self._blocks = clip[: len(clip) // graph.block * graph.block].reshape(-1, graph.block)
        self._graph = graph

    def step(self) -> None:
        for heard in self._graph.inputs.values():
            self.peak = max(self.peak, float(abs(heard).max()))
            heard[:] = self._blocks[self._graph.blocks % len(self._blocks)]


@contextlib.contextmanager
def _rehearsal(setup: SetupPlan, graph: Any, *, offline: bool) -> Iterator[tuple[Stage, _Music]]:
    """The set-up's sources and instruments at work, in silence, with no scene and no cue."""
    setup.scenes = {}
    setup.start_scene = ""
    if setup.score:
        setup.score.cues[:] = [replace(cue, quarter=math.inf) for cue in setup.score.cues]
    music = _Music(graph)
    graph.add_step(music.step)
    graph.add_late_step(lambda: graph.output.fill(0))
    stage = Stage(setup)
    with contextlib.closing(stage):
        stage.connect(graph, offline=offline)
        for plan in setup.routes.values():
            stage.add_route(plan, plan.open(stage.context) if plan.sounds else Outlet())
        try:
            yield stage, music
        finally:
            graph.stop()


def _check(stage: Stage) -> None:
    for source in stage.sources.values():
        if isinstance(source.error, Exception):
            raise source.error


def compile_all(setup: SetupPlan) -> float:
    """Gives the seconds that it took."""
    began = time.monotonic()
    with (
        _graph(setup, offline=True) as graph,
        _rehearsal(setup, graph, offline=True) as (stage, _),
    ):
        while stage.time_s < _COMPILING_S:
            graph.process()
            stage.work()
            stage.tick()
        _check(stage)
    return time.monotonic() - began


def try_block(setup: SetupPlan, block: int, length_s: float) -> Trial:
    """Run on the real devices at this block size."""
    setup.audio = replace(setup.audio, block=block)
    with _graph(setup) as graph, _rehearsal(setup, graph, offline=False) as (stage, music):
        gc.freeze()
        graph.linger = lambda: True
        graph.start()
        first = late = 0
        deadline = time.monotonic() + 3 * (length_s + _SETTLING_S)
        while stage.time_s < _SETTLING_S + length_s and time.monotonic() < deadline:
            for _ in range(round(0.1 / _TICK_S)):
                stage.work(_TICK_S)
                stage.tick()
            graph.poll()
            if not first and stage.time_s >= _SETTLING_S:
                first = graph.blocks
                late = graph.late
        _check(stage)
        state = str(graph.status().get("audio", "ok"))
        if not first or not state.startswith("ok"):
            cause = state if first else "the device gave no sound"
            raise PyonmfError(f"{cause}: check it, or choose another from 'pyonmf devices'")
        counted = range(max(first, graph.blocks - len(graph.times_s)), graph.blocks)
        times_s = graph.times_s.take(counted, mode="wrap")
        return Trial(
            driver=graph.driver,
            rate=graph.rate,
            block=graph.block,
            late=graph.late - late,
            load=float(np.percentile(times_s, 99)) * graph.rate / graph.block,
            round_trip_s=graph.round_trip_s,
            input_peak=music.peak if graph.inputs and not setup.audio.file else None,
            lacks_output=bool(setup.outputs) and not graph.audible,
        )


class _Sweep:
    """An Instrument that plays a rising tone once, and keeps the input from that moment on."""

    state = "ok"

    def __init__(self, heard: Array, rate: int) -> None:
        block = len(heard)
        blocks = math.ceil((_SWEEP_S + _LONGEST_DELAY_S) * rate / block)
        low, high = _SWEEP_HZ[0], min(_SWEEP_HZ[1], 0.4 * rate)
        t = np.arange(round(_SWEEP_S * rate)) / rate
        phase = 2 * np.pi * t * (low + (high - low) * t / (2 * _SWEEP_S))
        self.sent = np.zeros((blocks, block), np.float32)
        self.sent.ravel()[: len(t)] = _SWEEP_LEVEL * np.hanning(len(t)) * np.sin(phase)
        self.came_back = np.zeros_like(self.sent)
        self._heard = heard
        self._out = np.zeros((2, block), np.float32)
        self._at = -round(2 * _SETTLING_S * rate / block)

    @property
    def is_done(self) -> bool:
        return self._at >= len(self.sent)

    def send(self, event: object) -> None:
        """It takes no notes."""

    def reset(self) -> None:
        """It has no state that could go bad."""

    def render(self) -> Array:
        self._out[:] = 0
        if 0 <= self._at < len(self.sent):
            self._out[:] = self.sent[self._at]
            self.came_back[self._at] = self._heard
        self._at += 1
        return self._out


def delay_of(sent: Array, came_back: Array) -> int | None:
    """The frames by which `sent` is found later in `came_back`, if it is there."""
    size = 2 * len(sent)
    spectrum = np.fft.rfft(came_back, size) * np.conj(np.fft.rfft(sent, size))
    match = abs(np.fft.irfft(spectrum)[: len(sent)])
    if not match.max() > _DISTINCT * np.sqrt(np.mean(match**2)):
        return None
    first = int(np.argmax(match > 0.7 * match.max()))  # a wall's echo can be the louder
    return first + int(np.argmax(match[first : first + 16]))


def measure_delay(setup: SetupPlan, block: int) -> Delay:
    """From a block's being computed, through loudspeaker and microphone, back to the engine."""
    setup.audio = replace(setup.audio, block=block)
    with _graph(setup, outputs=2) as graph:
        if setup.audio.file or not (graph.inputs and graph.audible):
            raise PyonmfError("it needs a microphone and a loudspeaker: connect both")
        sweep = _Sweep(next(iter(graph.inputs.values())), graph.rate)
        graph.add_instrument(sweep)
        graph.start()
        while not sweep.is_done:
            graph.poll()
            time.sleep(0.05)
        frames = delay_of(sweep.sent.ravel(), sweep.came_back.ravel())
        if frames is None:
            raise PyonmfError("the microphone did not hear the tone: turn the loudspeakers up")
        return Delay(frames / graph.rate, graph.round_trip_s)


def main() -> None:
    pipe = parent_pipe()
    for name, path, *arguments in pipe:
        job: Any = {"compile": compile_all, "block": try_block, "delay": measure_delay}[name]
        try:
            pipe.send(job(read_setup(path), *arguments))
        except Exception as error:
            pipe.send(refusal(error))
    os._exit(0)  # without the handlers of `atexit`, where PortAudio would wait for a frozen server


if __name__ == "__main__":
    main()
