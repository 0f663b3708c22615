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
from pyonmf.host.server import manual_server
from pyonmf.host.synths import Synth
from pyonmf.host.taps import Output, Tap
from pyonmf.io.audio import read_audio, write_audio
from pyonmf.io.files import check_output
from pyonmf.io.notes import write_notes
from pyonmf.resources import shipped

_BLOCK = 256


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

    audio, rate = read_audio(shipped("patches") / "prelude.ogg")
    with manual_server(rate, _BLOCK) as server:
        recording = Output(_BLOCK)
        notes = AudioNotein(recording.start(), poly=16, scale=1, callback=show)
        synth = Synth(notes, arguments.synth)
        tap = Tap(synth.mix(1) * 0.5)
        print("Bach, Prelude in C, played through a pyo graph:")
        began = time.monotonic()
        for block in np.pad(audio, (0, -len(audio) % _BLOCK)).reshape(-1, _BLOCK):
            time.sleep(max(0.0, began + len(blocks) * _BLOCK / rate - time.monotonic()))
            recording.samples[:] = block
            server.process()
            blocks.append(tap.samples.copy())
        notes.close()
    found = pair_events(events)
    write_notes(midi, found)
    write_audio(sound, np.concatenate(blocks), rate)
    print(f"{len(found)} notes -> {midi}; their resynthesis -> {sound}")
    print("Next: 'pyonmf live --synth keys' with a microphone, or 'pyonmf init'.")
