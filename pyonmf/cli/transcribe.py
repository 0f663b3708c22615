"""pyonmf transcribe"""

import contextlib
import functools
import os
import queue
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from pyonmf.child import Child
from pyonmf.cli.arguments import given_settings
from pyonmf.cli.main import say
from pyonmf.cli.plots import check_plot, plot_roll
from pyonmf.cli.progress import announce_compiling, bar, with_bar
from pyonmf.engine.inputs import feed_channels
from pyonmf.engine.transcriber import Transcriber, file_notes
from pyonmf.errors import PyonmfError, reason
from pyonmf.io import midi
from pyonmf.io.audio_kinds import audio_among
from pyonmf.io.files import check_output
from pyonmf.io.notes import note_format, write_notes
from pyonmf.settings import preset_settings

_WORTH_SHARING_BYTES = 10 << 20  # less is done before a second process has started


class _Job(NamedTuple):
    audio: Path
    output: Path
    plot: Path | None


def _folder(folder: Path) -> list[Path]:
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise PyonmfError(f"{folder}: cannot be read ({reason(error)}): check the name") from None
    found = audio_among(entries)
    for inner in entries:
        if inner.name[0] != "." and _holds_audio(inner):
            say(f"{inner}: a folder within a folder is passed over: name it too")
    if not found:
        raise PyonmfError(f"{folder}: there are no audio files in this folder: name the files")
    return found


def _holds_audio(folder: Path) -> bool:
    return any(
        audio_among((Path(parent, name) for name in names), quiet=True)
        for parent, _, names in os.walk(folder)
    )


def _inputs(names: list[str]) -> list[Path]:
    paths = [
        found for path in map(Path, names) for found in (_folder(path) if path.is_dir() else [path])
    ]
    return list(dict.fromkeys(paths))


def _jobs(arguments: Namespace) -> list[_Job]:
    inputs, output, plot = _inputs(arguments.audio), Path(arguments.output), arguments.plot
    into_folder = output.is_dir() or arguments.output.endswith(("/", os.sep))
    names_notes = output.suffix.lower() in (*midi.SUFFIXES, ".csv", ".json")
    if any(map(os.path.isdir, arguments.audio)) and not (names_notes or output.exists()):
        into_folder = True  # however few files it holds
    if len(inputs) == 1 and not into_folder and (output.suffix or not arguments.format):
        if arguments.format not in (None, note_format(output)):
            raise PyonmfError(f"{output}: --format says {arguments.format}: leave it out")
        return [_Job(inputs[0], output, Path(plot) if plot else None)]
    if not into_folder and (output.exists() or names_notes):
        raise PyonmfError(f"{output}: several inputs need a folder: give one, with --format")
    # Inputs of one stem keep their extension; those of one name are numbered as well.
    stems, seen, jobs = Counter(path.stem.casefold() for path in inputs), Counter[str](), []
    for path in inputs:
        name = path.stem if stems[path.stem.casefold()] == 1 else path.name
        seen[name.casefold()] += 1
        name += f"-{seen[name.casefold()]}" * (seen[name.casefold()] > 1)
        picture = Path(plot) if plot else None
        if picture and (len(inputs) > 1 or not picture.suffix):
            picture = picture.with_suffix("") / f"{name}{picture.suffix or '.png'}"
        jobs.append(_Job(path, output / f"{name}.{arguments.format or 'mid'}", picture))
    return jobs


def transcribe_one(arguments: Namespace, shown: bool, job: _Job) -> str | PyonmfError:
    try:
        settings = preset_settings(arguments.preset).changed(given_settings(arguments))
        watched = functools.partial(with_bar, shown=shown)
        notes = file_notes(
            job.audio,
            settings,
            arguments.dictionary,
            arguments.channel,
            arguments.speakers,
            watched,
        )
        write_notes(job.output, notes, arguments.midi_tempo)
        if job.plot:
            plot_roll(job.plot, notes, job.audio.name)
    except PyonmfError as error:
        return error
    return f"{job.audio}: {len(notes)} notes -> {job.output}"


def _shared(
    arguments: Namespace, jobs: list[_Job], workers: int, stack: contextlib.ExitStack
) -> Iterator[str | PyonmfError]:
    """The results in order, from so many processes. Each finishes its file if `stack` closes."""
    idle: queue.SimpleQueue[Child] = queue.SimpleQueue()
    for _ in range(workers):
        child = Child("pyonmf.cli.transcribe_worker", "foreground")
        idle.put(stack.enter_context(contextlib.closing(child)))

    def ask(job: _Job) -> str | PyonmfError:
        child = idle.get()
        child.send(arguments, job)
        answer = child.receive()
        idle.put(child)
        return answer[0] if answer else PyonmfError(f"{job.audio}: a process died: try --jobs 1")

    threads = ThreadPoolExecutor(workers)
    stack.callback(threads.shutdown, cancel_futures=True)
    return threads.map(ask, jobs)


def transcribe(arguments: Namespace) -> int:
    jobs = _jobs(arguments)
    inputs = [arguments.dictionary, *(job.audio for job in jobs)]
    for job in jobs:
        check_output(job.output, inputs)
        if job.plot:
            check_plot(job.plot)
            check_output(job.plot, inputs)
    announce_compiling()
    if len(jobs) > 1:  # a bad setting is reported once, and the workers find the code compiled
        feeds = len(feed_channels(arguments.speakers, arguments.channel)[1])
        Transcriber(
            48000, arguments.preset, arguments.dictionary, feeds=feeds, **given_settings(arguments)
        )
    size = sum(job.audio.stat().st_size for job in jobs if job.audio.is_file())
    workers = arguments.jobs or ((os.cpu_count() or 1) if size > _WORTH_SHARING_BYTES else 1)
    workers = min(workers, len(jobs))
    failed = False
    work = functools.partial(transcribe_one, arguments, len(jobs) == 1)
    with contextlib.ExitStack() as stack:
        results = _shared(arguments, jobs, workers, stack) if workers > 1 else map(work, jobs)
        progress = bar(results, shown=len(jobs) > 1, total=len(jobs), unit="file")
        for result in progress:
            progress.clear()
            failed |= isinstance(result, PyonmfError)
            (say if isinstance(result, PyonmfError) else print)(result)
    return int(failed)
