"""Adds a third and a sixth below each note, in C major.

python harmoniser.py              listens to the default input
python harmoniser.py --jack       listens to JACK
python harmoniser.py prelude.ogg  listens to a file, and writes harmoniser.wav
"""

from dataclasses import replace

from rig import LIVE, boot, play

from pyonmf import AudioNotein, NoteEvent, NoteStreams, Synth

SCALE = [key for key in range(128) if key % 12 in (0, 2, 4, 5, 7, 9, 11)]
STEPS = (-2, -5)

server, microphone = boot()
harmony = NoteStreams(poly=24)


def harmonise(event: NoteEvent) -> None:
    if event.pitch in SCALE:
        for channel, steps in enumerate(STEPS, 1):  # a channel each, so that no two collide
            pitch = SCALE[max(0, SCALE.index(event.pitch) + steps)]
            harmony.send(replace(event, pitch=pitch, channel=channel))


notes = AudioNotein(microphone, callback=harmonise)
synth = Synth(harmony, "pad", mul=0.7).out()
if LIVE:
    notes.setSpeakers(synth)  # or it would harmonise its own harmony

play(server)
