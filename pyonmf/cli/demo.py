"""pyonmf demo"""

import time
from argparse import Namespace
from pathlib import Path

import numpy as np

from pyonmf.arrays import Array
from pyonmf.cli.monitor import note_line
from pyonmf.cli.progress import announce_compiling
from pyonmf.events import NoteEvent, pair_events
from pyonmf.host.notein import AudioNotein
from pyonmf.host.source import Source
from pyonmf.host.synths import Synth
from pyonmf.host.taps import Step, Tap
from pyonmf.io.audio import write_audio
from pyonmf.io.files import check_output
from pyonmf.io.notes import write_notes
from pyonmf.resources import shipped
from pyonmf.setup.plans import Audio


def demo(arguments: Namespace) -> None:
    midi, sound = (Path(arguments.output, f"pyonmf-demo.{kind}") for kind in ("mid", "wav"))
    check_output(midi)
    check_output(sound)
    announce_compiling()
    events: list[NoteEvent] = []
    blocks: list[Array] = []

    def show(event: NoteEvent) -> None:
        events.append(event)
        if event.is_on:
            print(note_line(event))

    with Source(Audio("none", file=shipped("patches") / "prelude.ogg"), [0], False) as source:
        notes = AudioNotein(source.signals[0], poly=16, scale=1, callback=show)
        synth = Synth(notes, arguments.synth)
        tap = Tap(synth.mix(1) * 0.5)
        step = Step(lambda: blocks.append(tap.samples.copy()), [tap])
        print("Bach, Prelude in C, played through a pyo graph:")
        source.start()
        while source.poll():
            time.sleep(0.05)
        source.stop()
        notes.stop()
        notes.close()
        step.close()
    found = pair_events(events)
    write_notes(midi, found)
    write_audio(sound, np.concatenate(blocks), source.rate)
    print(f"{len(found)} notes -> {midi}; their resynthesis -> {sound}")
    print("Next: 'pyonmf live --synth keys' with a microphone, or 'pyonmf init'.")
