"""A patch written for a MIDI keyboard, played from a microphone by changing one line.

python notein.py              listens to the default input
python notein.py --jack       listens to JACK
python notein.py prelude.ogg  listens to a file, and writes notein.wav
"""

from rig import boot, play, pyo

from pyonmf import AudioNotein

server, microphone = boot()

# notes = pyo.Notein(poly=10, scale=1)
notes = AudioNotein(microphone, poly=10, scale=1)

envelope = pyo.MidiAdsr(notes["velocity"], attack=0.01, decay=0.3, sustain=0.5, release=0.4)
voices = pyo.RCOsc(notes["pitch"], sharp=0.3, mul=envelope * 0.15)
room = pyo.Freeverb(voices.mix(1), size=[0.7, 0.72], bal=0.25)
output = pyo.Tanh(room).out()  # ten loud voices would pass full scale

play(server)
