"""pyonmf doctor"""

import contextlib
import math
import threading
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyonmf.child import Child
from pyonmf.doctor.ports import check_midi, check_network
from pyonmf.doctor.report import Finding, report
from pyonmf.doctor.results import Trial, read_setup, recommended
from pyonmf.errors import PyonmfError
from pyonmf.stage.checks import check_commands

_BLOCKS = (512, 256, 128, 64)
_LARGEST_BLOCK = 1024  # tried only if none of those is safe
_TRIAL_S = 6.0
_COMPILING_S = 900.0  # at most, on the slowest machine
_OPENING_S = 180.0  # at most, for the devices and instruments of one trial


def _in_child(patience_s: float, *job: object) -> Any:
    """The result of one job of doctor/trials.py. Raises what befell it."""
    with contextlib.closing(Child("pyonmf.doctor.trials", "realtime")) as child:
        timer = threading.Timer(patience_s, child.kill)
        timer.daemon = True
        timer.start()
        child.send(*job)
        answer = child.receive()
        timer.cancel()
        child.close(2.0)  # so that it leaves a JACK server in good order
    if not answer:
        raise PyonmfError("the audio code crashed or hung: restart the sound system, and try again")
    if isinstance(answer[0], PyonmfError):
        raise answer[0]
    return answer[0]


def _devices(trial: Trial) -> Iterator[Finding]:
    driver = "no device" if trial.driver == "manual" else trial.driver
    yield Finding("audio", "ok", f"{driver} at {trial.rate} Hz")
    if trial.lacks_output:
        yield Finding("output", "FAILED", "there is none for the sound: see 'pyonmf devices'")
    if trial.input_peak == 0:
        text = "digital silence: allow the terminal to use the microphone, and unmute it"
        yield Finding("input", "FAILED", text)
    elif trial.input_peak:
        yield Finding("input", "ok", f"peak {20 * math.log10(trial.input_peak):.0f} dBFS")


def _of_trial(trial: Trial) -> Finding:
    text = f"{trial.late} late, load {trial.load:.0%}"
    text += f", {1000 * trial.round_trip_s:.0f} ms in and out" * bool(trial.round_trip_s)
    return Finding(f"{trial.block} frames", "ok" if trial.is_safe else "note", text)


def _advice(best: Trial | None, driver: str, has_file: bool) -> Finding:
    jack = driver == "jack"
    if not best:
        remedy = "start JACK with a longer period" if jack else "use preset fast or fewer listeners"
        return Finding("block", "FAILED", f"no size was safe: close other programs, or {remedy}")
    if jack:
        return Finding("block", "ok", f"JACK's period of {best.block} frames is safe")
    how = f"write 'block: {best.block}' under audio" if has_file else f"give --block {best.block}"
    return Finding("block", "ok", f"use {best.block} frames: {how}")


def _check_audio(path: str | None, with_delay: bool) -> Iterator[Finding]:
    trials: list[Trial] = []
    for block in (*_BLOCKS, _LARGEST_BLOCK):
        if block == _LARGEST_BLOCK and recommended(trials):
            break
        try:
            trials.append(_in_child(_OPENING_S, "block", path, block, _TRIAL_S))
        except PyonmfError as error:
            if not trials:
                yield Finding("audio", "FAILED", str(error))
                return
            yield Finding(f"{block} frames", "note", str(error))
            continue
        if len(trials) == 1:
            yield from _devices(trials[0])
        yield _of_trial(trials[-1])
        if trials[0].driver == "jack":  # which has one size for all its clients
            break
    best = recommended(trials)
    yield _advice(best, trials[0].driver, bool(path))
    if with_delay:
        try:
            delay = _in_child(_OPENING_S, "delay", path, (best or trials[0]).block)
        except PyonmfError as error:
            yield Finding("delay", "FAILED", str(error))
            return
        text = f"{1000 * delay.measured_s:.1f} ms from loudspeaker to microphone"
        yield Finding("delay", "ok", f"{text}; the driver reports {1000 * delay.reported_s:.1f}")


def _findings(arguments: Namespace, paths: list[Path]) -> Iterator[Finding]:
    """It adds the set-up's files to `paths`."""
    try:
        setup = read_setup(arguments.setup)
        check_commands(setup)
    except PyonmfError as error:
        yield Finding("set-up", "FAILED", str(error))
        return
    paths += next(iter(setup.sources.values())).declared.files
    kinds = [plan.settings.preset if plan.settings else "MIDI" for plan in setup.listeners.values()]
    kinds += ["improviser"] * len(setup.improvisers) + ["score"] * bool(setup.score)
    routes = ", ".join(plan.kind for plan in setup.routes.values()) or "no route"
    yield Finding("set-up", "ok", f"{', '.join(kinds)} -> {routes}")
    yield from check_network(setup)
    yield from check_midi(setup)
    try:
        took_s = _in_child(_COMPILING_S, "compile", arguments.setup)
    except PyonmfError as error:
        yield Finding("code", "FAILED", str(error))
        return
    yield Finding("code", "ok", f"all that it needs is compiled ({took_s:.0f} s)")
    yield from _check_audio(arguments.setup, arguments.delay)


def doctor(arguments: Namespace) -> int:
    sound = "It ends with a short rising tone" if arguments.delay else "It makes no sound"
    print(f"This takes about a minute. {sound}.")
    paths = [Path(arguments.setup)] if arguments.setup else []
    findings = []
    for finding in _findings(arguments, paths):
        findings.append(finding)
        print(finding)
    failed = sum(finding.verdict == "FAILED" for finding in findings)
    print(f"\n{failed or 'No'} check{'s' * (failed != 1)} failed. To report a bug, paste this:\n")
    print(f"```\n{report(findings, paths)}\n```")
    return int(bool(failed))
