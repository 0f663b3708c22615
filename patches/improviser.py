"""An improviser that answers in your pauses. Use headphones, or it will hear itself.

python improviser.py              listens to the default input
python improviser.py prelude.ogg  listens to a file, and writes improviser.wav
"""

from collections import deque

from rig import boot, play, pyo

from pyonmf import AudioNotein, Improviser, NoteEvent, NoteStreams, Synth

server, microphone = boot()
heard: deque[NoteEvent] = deque(maxlen=1000)
notes = AudioNotein(microphone, callback=heard.append)
improviser = Improviser(mode="answer", pause_s=0.8, continuity=0.75, memory=500, seed=1)
answer = NoteStreams(poly=16)
synth = Synth(answer, "keys").out()


def tick() -> None:
    while heard:
        improviser.hear(heard.popleft())
    for event in improviser.play(notes.getTime()):
        answer.send(event)


clock = pyo.Pattern(tick, time=0.005).play()

play(server)
