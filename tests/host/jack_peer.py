"""Another JACK program. `play AUDIO` plays into pyonmf; `listen [PORT]` prints MIDI;
`press [PORT]` is a footswitch that bounces without end."""

import contextlib
import queue
import signal
import sys
import time

import jack

role, *arguments = sys.argv[1:]
client = jack.Client(f"peer-{role}")
signal.signal(signal.SIGTERM, signal.default_int_handler)  # a killed client stalls the server
if role == "play":
    import numpy as np

    from pyonmf.io.audio import read_audio, resampled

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
    with contextlib.suppress(KeyboardInterrupt):
        while blocks:
            time.sleep(0.05)
elif role == "press":
    port = client.midi_outports.register("out")

    @client.set_process_callback
    def press(_):
        port.clear_buffer()
        for _ in range(8):
            port.write_midi_event(0, (0xB0, 80, 127))

    client.activate()
    for name in arguments:
        client.connect(port, client.get_ports(name, is_midi=True, is_input=True)[0])
    print("ready", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        time.sleep(60)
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
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            print("midi", *messages.get(), flush=True)
client.close()
