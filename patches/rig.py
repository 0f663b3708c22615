"""The server and the input of the example scripts: a microphone, or a file with no sound card."""

import contextlib
import gc
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("PYO_GUI_WX", "0")
import numpy as np
import pyo
import soundfile

from pyonmf import PyonmfError, boot_server

_TAIL_S = 8
_BLOCK = 256
LIVE = sys.argv[1:] in ([], ["--jack"])  # from a microphone, which also hears the loudspeakers
_tables: list[pyo.DataTable] = []  # with a file, the one that holds its current block


def boot() -> tuple[pyo.Server, pyo.PyoObject]:
    argument = sys.argv[1] if len(sys.argv) > 1 else ""
    if not LIVE:
        rate = soundfile.info(argument).samplerate
        server = pyo.Server(sr=rate, buffersize=_BLOCK, audio="manual").boot()
        _tables.append(pyo.DataTable(_BLOCK))
        return server, pyo.TableScan(_tables[0])
    try:
        return boot_server(jack=bool(argument)), pyo.Input(0)
    except PyonmfError as error:
        cause = str(error).partition(": ")[0]
        sys.exit(f"{cause}: see 'pyonmf devices', or try: python {sys.argv[0]} prelude.ogg")


def _render(server: pyo.Server, path: str, sound: str) -> None:
    """pyo's wheels read no Ogg, so the file is handed over block by block."""
    samples = np.asarray(_tables[0].getBuffer())[:_BLOCK]
    audio = soundfile.read(path, dtype="float32", always_2d=True)[0].mean(axis=1)
    silence = round(_TAIL_S * server.getSamplingRate())
    audio = np.pad(audio, (0, silence - (len(audio) + silence) % _BLOCK))
    server.recstart(sound)
    for number, block in enumerate(audio.reshape(-1, _BLOCK)):
        samples[:] = block
        server.process()
        if number % 4 == 0:
            time.sleep(0.0002)  # lets the note callback keep up
    server.recstop()


def play(server: pyo.Server) -> None:
    gc.freeze()  # a full collection of Numba's objects would take several blocks
    server.start()
    if LIVE:
        print("Listening; Enter ends.")
        with contextlib.suppress(KeyboardInterrupt, EOFError):
            input()
    else:
        sound = f"{Path(sys.argv[0]).stem}.wav"
        _render(server, sys.argv[1], sound)
        print(f"wrote {sound}")
    server.stop()
