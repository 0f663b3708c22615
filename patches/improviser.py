"""Two improvisers: one accompanies you, one answers in your pauses.

python improviser.py              listens to the default input
python improviser.py --jack       listens to JACK
python improviser.py prelude.ogg  listens to a file, and writes improviser.wav with all three
"""

from collections import deque
from pathlib import Path

from rig import LIVE, boot, play, pyo

from pyonmf import AudioNotein, Improviser, NoteEvent, NoteStreams, Synth

server, microphone = boot()
heard: deque[NoteEvent] = deque(maxlen=1000)
notes = AudioNotein(microphone, callback=heard.append)
corpus = Path(__file__).with_name("prelude.mid")
players = {
    Improviser(mode="accompany", corpus=corpus, register="avoid"): NoteStreams(poly=16),
    Improviser(mode="answer", answer_phrases=1, answer_s=5): NoteStreams(poly=16),
}
synths = [Synth(streams, "keys", mul=0.5).out() for streams in players.values()]
if LIVE:
    notes.setSpeakers(pyo.Mix(synths, 2))
else:
    recording = pyo.Sig(microphone, mul=[0.5, 0.5]).out()
    server.amp = 0.65  # so that the three together stay within full scale


def tick() -> None:
    while heard:
        event = heard.popleft()
        for improviser in players:
            improviser.hear(event)
    for improviser, streams in players.items():
        for event in improviser.play(notes.getTime()):
            streams.send(event)


clock = pyo.Pattern(tick, time=0.005).play()

play(server)
