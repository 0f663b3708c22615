"""How soon notes end after a fault, and what the watching costs. Linux or macOS.

python -m benchmarks.faults
"""

import os
import signal
import socket
import statistics
import subprocess
import sys
import time

import psutil
from pythonosc.osc_message import OscMessage

from pyonmf.child import Pipe
from pyonmf.events import NoteEvent
from pyonmf.resources import shipped

_FAULTS = (
    ("audio aborts", signal.SIGABRT, True),
    ("audio is killed", signal.SIGKILL, True),
    ("audio hangs", signal.SIGSTOP, True),
    ("started process is killed", signal.SIGKILL, False),
)


def _silent_after_s(fault: int, of_worker: bool) -> float:
    with socket.socket(type=socket.SOCK_DGRAM) as inbox:
        inbox.bind(("127.0.0.1", 0))
        inbox.settimeout(300)
        clip, port = str(shipped("patches") / "prelude.ogg"), str(inbox.getsockname()[1])
        command = [sys.executable, "-m", "pyonmf", "live", "--input-file", clip, "--osc", port]
        live = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        sounding: set[int] = set()

        def hear() -> None:
            pitch, velocity, _ = OscMessage(inbox.recv(1024)).params
            (sounding.add if velocity else sounding.discard)(pitch)

        while len(sounding) < 3:
            hear()
        started = psutil.Process(live.pid)
        victim, began = started.children()[0] if of_worker else started, time.perf_counter()
        victim.send_signal(fault)
        while sounding:
            hear()
        took_s = time.perf_counter() - began
        live.wait()
    return took_s


def _telling_us() -> float:
    """The median time from a route's having a note-on to its being free to send it."""
    reading, writing = os.pipe()
    reader = subprocess.Popen(["cat"], stdin=reading, stdout=subprocess.DEVNULL)
    pipe = Pipe(reading, writing, blocking=False)
    event = NoteEvent(60, 90, 1.0, 1.05)
    times_s = []
    for _ in range(500):
        time.sleep(0.002)
        began = time.perf_counter()
        pipe.send("item", 0, event)
        times_s.append(time.perf_counter() - began)
    pipe.hang_up()
    reader.wait()
    return 1e6 * statistics.median(times_s)


if __name__ == "__main__":
    for name, fault, of_worker in _FAULTS:
        print(f"{name}: silent after {_silent_after_s(fault, of_worker):.2f} s")
    print(f"telling the watchdog of a note: {_telling_us():.0f} microseconds")
