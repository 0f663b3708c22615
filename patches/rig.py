"""The server and the input of the example scripts: a microphone, or a file with no sound card."""

import contextlib
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("PYO_GUI_WX", "0")
import pyo
import soundfile

_TAIL_S = 8


def boot() -> tuple[pyo.Server, pyo.PyoObject]:
    if len(sys.argv) > 1:
        audio, rate = soundfile.read(sys.argv[1], always_2d=True)  # pyo's wheels read no Ogg
        server = pyo.Server(sr=rate, audio="manual").boot()
        samples = audio.mean(axis=1).tolist() + [0.0] * _TAIL_S * rate
        return server, pyo.TableScan(pyo.DataTable(len(samples), init=samples))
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
        blocks_per_s = server.getSamplingRate() / server.getBufferSize()
        for _ in range(int((soundfile.info(sys.argv[1]).duration + _TAIL_S) * blocks_per_s)):
            server.process()
            time.sleep(0.0002)  # lets the note callback keep up
        server.recstop()
        print(f"wrote {sound}")
    server.stop()
