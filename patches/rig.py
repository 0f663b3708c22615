"""The server and the input of the example scripts: a microphone, or a file with no sound card."""

import contextlib
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("PYO_GUI_WX", "0")
import pyo


def boot() -> tuple[pyo.Server, pyo.PyoObject]:
    if len(sys.argv) > 1:
        info = pyo.sndinfo(sys.argv[1]) or sys.exit(f"{sys.argv[1]}: not a sound file")
        server = pyo.Server(sr=info[2], audio="manual").boot()
        return server, pyo.SfPlayer(sys.argv[1])
    if not pyo.pa_count_devices():  # booting would crash
        sys.exit(f"There is no audio device. Try: python {sys.argv[0]} prelude.ogg")
    return pyo.Server(ichnls=1).boot(), pyo.Input(0)


def play(server: pyo.Server) -> None:
    if len(sys.argv) == 1:
        server.start()
        with contextlib.suppress(KeyboardInterrupt, EOFError):
            input("Listening; Enter ends. ")
    else:
        sound = f"{Path(sys.argv[0]).stem}.wav"
        server.start()
        server.recstart(sound)
        for _ in range((pyo.sndinfo(sys.argv[1])[0] + 8 * int(server.getSamplingRate())) // 256):
            server.process()
            time.sleep(0.0002)  # lets the note callback keep up
        server.recstop()
        print(f"wrote {sound}")
    server.stop()
