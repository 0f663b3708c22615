"""pyonmf learn"""

import functools
import time
from argparse import Namespace
from collections import deque
from dataclasses import replace
from pathlib import Path

from pyonmf.arrays import Array
from pyonmf.cli.progress import announce_compiling, bar
from pyonmf.dictionary.ensemble import with_mono
from pyonmf.dictionary.file import Dictionary
from pyonmf.engine.methods.general import INSTRUMENT
from pyonmf.engine.transcriber import transcribe
from pyonmf.errors import PyonmfError
from pyonmf.events import HIGHEST_KEY, LOWEST_KEY
from pyonmf.io.audio import SUFFIXES, read_audio
from pyonmf.io.files import check_output
from pyonmf.learn import ensemble, soundcheck
from pyonmf.learn.exemplar import learn_exemplars
from pyonmf.learn.keys import learn_templates
from pyonmf.learn.labelled import Labelled, adapt_piano, read_labelled
from pyonmf.learn.samples import Sample, read_samples, sample_files, tuned
from pyonmf.settings import DEFAULT_PRESET, PRESETS
from pyonmf.setup.plans import Audio

_ONLY_FOR = {"exemplars": "exemplar", "rows": "exemplar", "select": "exemplar"}
_ONLY_FOR |= {"mono": "ensemble", "beta": "ensemble"}


def _sound_check(arguments: Namespace, method: str) -> list[Sample]:
    """Ctrl-C, or losing the device, ends it and keeps the keys heard so far."""
    from pyonmf.host.graph import AudioGraph
    from pyonmf.signals import stopping_on_signals

    advice = "Play each key alone, mezzo forte, without pedal."
    if method == "general":
        if arguments.lowest_key is None or arguments.highest_key is None:
            raise PyonmfError(
                "the sound check needs your range, at sounding pitch: "
                "add for example --lowest-key G3 --highest-key E6"
            )
        advice = "Play each note at sounding pitch, mezzo forte, and pause before the next."
    low, high = (
        max(arguments.lowest_key or 0, LOWEST_KEY),
        min(arguments.highest_key or 127, HIGHEST_KEY),
    )
    audio = Audio(
        "jack" if arguments.jack else "auto",
        arguments.device or "",
        arguments.output_device or "",
        arguments.sample_rate or 0,
        arguments.block or Audio.block,
        Path(arguments.input_file) if arguments.input_file else None,
    )
    stopped: list[bool] = []
    with (
        stopping_on_signals(lambda: stopped.append(True)),
        AudioGraph(audio, [arguments.channel or 0]) as graph,
    ):
        blocks: deque[Array] = deque(maxlen=10 * graph.rate // graph.block)
        (heard,) = graph.inputs.values()
        graph.add_step(lambda: blocks.append(heard.copy()))
        print(f"{advice} Ctrl-C keeps what has been heard.")
        check = soundcheck.SoundCheck(range(low, high + 1, arguments.every), graph.rate, print)
        graph.start()
        try:
            playing = True
            while playing and not (stopped or check.done):
                time.sleep(0.05)
                playing = graph.poll()
                while blocks:
                    check.hear(blocks.popleft())
        except PyonmfError as error:
            print(error)
    if not check.samples:
        raise PyonmfError(
            "no key was heard, so nothing is saved: check the input with 'pyonmf live'"
        )
    return tuned(check.samples)


def _samples(source: Path, channel: int | None, listener: str) -> list[Sample]:
    """`listener` is the preset that finds the notes of a scale."""
    if source.is_dir():
        return read_samples(source, print, channel)
    audio, rate = read_audio(source, channel)
    samples = soundcheck.scale_samples(audio, rate, transcribe(audio, rate, preset=listener), print)
    if len(samples) < 2:
        raise PyonmfError(
            f"{source}: not a slow scale of single notes: give its notes with --labels"
        )
    return tuned(samples)


def _from_samples(arguments: Namespace, method: str) -> Dictionary:
    if arguments.live:
        named = {"instrument": _sound_check(arguments, method)}
    else:
        named, listener = {}, arguments.preset if method == "general" else "precise"
        for source in arguments.sources:
            for sample in _samples(Path(source), arguments.channel, listener):
                named.setdefault(Path(sample.group or source).resolve().stem, []).append(sample)
    if method == "shift-variant":
        return ensemble.learn_from_samples(
            named, print, 1.0 if arguments.beta is None else arguments.beta
        )
    samples = [sample for group in named.values() for sample in group]
    progress = functools.partial(bar, unit="key")
    if method != "exemplar":
        return learn_templates(samples, method, print, progress)
    options = {"per_key": arguments.exemplars, "rows": arguments.rows, "selector": arguments.select}
    return learn_exemplars(
        samples, print, progress, **{k: v for k, v in options.items() if v is not None}
    )


def _from_labels(arguments: Namespace, recording: Labelled, method: str) -> Dictionary:
    if method == "shift-variant":
        return ensemble.learn_from_labels(
            recording, print, 1.0 if arguments.beta is None else arguments.beta
        )
    return adapt_piano(recording, method, print)


def learn(arguments: Namespace) -> None:
    sources, output, preset = (
        arguments.sources,
        arguments.output,
        arguments.preset or DEFAULT_PRESET,
    )
    if arguments.live == bool(sources) or (arguments.labels and len(sources) != 1):
        raise PyonmfError("nothing clear to learn from: give folders, one recording, or --live")
    if preset == "harmonic":
        raise PyonmfError("preset harmonic needs no samples: tune it with 'pyonmf search'")
    for flag, owner in _ONLY_FOR.items():
        if getattr(arguments, flag) is not None and preset != owner:
            raise PyonmfError(f"--{flag} has no effect on preset {preset}: add --preset {owner}")
    notes = [path for source in sources for group in sample_files(source) for path in group]
    check_output(output, [*sources, *notes, arguments.labels, arguments.input_file])
    if Path(output).suffix.lower() in SUFFIXES:
        raise PyonmfError(f"{output}: a dictionary is not audio: end the name in .npz")
    announce_compiling()
    if arguments.labels:
        recording = read_labelled(sources[0], arguments.labels, arguments.channel)
        names = {note.instrument for note in recording.notes}
        if len(names) > 1 and not arguments.preset:
            print(f"the labels name {len(names)} parts: for several players, add --preset ensemble")
        dictionary = _from_labels(arguments, recording, PRESETS[preset].method)
    else:
        dictionary = _from_samples(arguments, PRESETS[preset].method)
    if dictionary.method == "general":
        dictionary = replace(dictionary, instruments=(INSTRUMENT,))
    with_mono(dictionary, arguments.mono or ()).save(output)
    print(f"saved {output}: use it with --preset {preset} --dictionary {output}")
