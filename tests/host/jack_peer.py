"""Another JACK program. `play AUDIO` plays into pyonmf; `listen [PORT]` prints MIDI."""

import contextlib
import queue
import signal
import sys
import time

import jack
import numpy as np

from pyonmf.io.audio import read_audio, resampled

role, *arguments = sys.argv[1:]
client = jack.Client(f"peer-{role}")
if role == "play":
    out, blocks = client.outports.register("out"), []
    audio = resampled(*read_audio(arguments[0]), client.samplerate)
    silence = np.zeros(client.blocksize, "f")

    @client.set_process_callback
    def play(_):
        out.get_array()[:] = blocks.pop() if blocks else silence

    client.activate()
    client.connect(out, client.get_ports("pyonmf", is_audio=True, is_input=True)[0])
    time.sleep(0.2)
    blocks += list(np.pad(audio, (0, -len(audio) % len(silence))).reshape(-1, len(silence)))[::-1]
    while blocks:
        time.sleep(0.05)
else:
    port, messages = client.midi_inports.register("in"), queue.SimpleQueue()

    @client.set_process_callback
    def listen(_):
        for _, data in port.incoming_midi_events():
            messages.put(bytes(data))

    client.activate()
    for name in arguments:
        client.connect(client.get_ports(name, is_midi=True, is_output=True)[0], port)
    print("ready", flush=True)
    with contextlib.suppress(KeyboardInterrupt):  # a killed client stalls a synchronous server
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        while True:
            print("midi", *messages.get(), flush=True)
client.close()
