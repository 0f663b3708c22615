"""The server and the input of the example scripts: a microphone, or a file with no sound card."""

import contextlib
import gc
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("PYO_GUI_WX", "0")
import pyo
import soundfile

from pyonmf import PyonmfError, boot_server

_TAIL_S = 8
LIVE = sys.argv[1:] in ([], ["--jack"])  # from a microphone, which also hears the loudspeakers


def boot() -> tuple[pyo.Server, pyo.PyoObject]:
    argument = sys.argv[1] if len(sys.argv) > 1 else ""
    if not LIVE:
        audio, rate = soundfile.read(argument, always_2d=True)  # pyo's wheels read no Ogg
        server = pyo.Server(sr=rate, audio="manual").boot()
        samples = audio.mean(axis=1).tolist() + [0.0] * _TAIL_S * rate
        return server, pyo.TableScan(pyo.DataTable(len(samples), init=samples))
    try:
        return boot_server(jack=bool(argument)), pyo.Input(0)
    except PyonmfError as error:
        cause = str(error).partition(": ")[0]
        sys.exit(f"{cause}: see 'pyonmf devices', or try: python {sys.argv[0]} prelude.ogg")


def play(server: pyo.Server) -> None:
    gc.freeze()  # a full collection of Numba's objects would take several blocks
    if LIVE:
        server.start()
        print("Listening; Enter ends.")
        with contextlib.suppress(KeyboardInterrupt, EOFError):
            input()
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
