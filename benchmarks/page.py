"""The audio block's 99th percentile under a private jackd, with no page open and with three.

`block` is the graph's own time. `cycle` runs from JACK's wake-up until a client after the node
has its turn, so it includes any wait for the GIL. The three pages are first bare WebSocket
readers, and then Chromium windows, which also draw on this machine. Linux only.
"""

import argparse
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soundfile

from pyonmf.resources import shipped

if TYPE_CHECKING:
    from pyonmf.host.concert import Concert

_RATE, _PAGES = 48000, 3
_FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking"
_FLAGS += " disable-component-update disable-sync no-proxy-server"


def _stay() -> None:
    print("ready", flush=True)
    sys.stdin.read()


def no_page(_: str) -> None:
    _stay()


def readers(link: str) -> None:
    from websockets.sync.client import connect

    def read() -> None:
        with connect(f"ws{link.removeprefix('http')}socket", proxy=None) as socket:
            for message in socket:
                if "frame" in json.loads(message):
                    socket.send("")

    threads = [threading.Thread(target=read, daemon=True) for _ in range(_PAGES)]
    for thread in threads:
        thread.start()
    _stay()
    assert all(thread.is_alive() for thread in threads)


def chromium(link: str) -> None:
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or "chromium"
    for flag in _FLAGS.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    service = webdriver.ChromeService(shutil.which("chromedriver") or "chromedriver")
    with webdriver.Chrome(options, service) as browser:
        for view in ("check", "concert", "concert"):
            browser.switch_to.new_window("window")
            browser.get(f"{link}#{view}")
        time.sleep(1)
        _stay()
        assert "load" in browser.find_element("id", "vitals").text


def probe(seconds: str) -> None:
    import jack

    client, frames, xruns = jack.Client("probe"), list[int](), list[float]()
    port = client.inports.register("in")
    client.set_process_callback(lambda _: frames.append(client.frames_since_cycle_start))
    client.set_xrun_callback(xruns.append)
    with client:
        client.connect(client.get_ports("pyonmf", is_audio=True, is_output=True)[0], port)
        print("ready", flush=True)
        time.sleep(float(seconds))
        print(f"cycle p99 {1000 * np.percentile(frames, 99) / _RATE:.2f} ms, {len(xruns)} xruns")


@contextlib.contextmanager
def apart(function: str, argument: object) -> Iterator["subprocess.Popen[str]"]:
    """In a process of its own, so that it takes no part in the node's GIL."""
    code = f"from benchmarks.page import {function}; {function}({str(argument)!r})"
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", code], stdin=pipe, stdout=pipe, text=True) as one:
        assert one.stdout and one.stdout.readline()
        yield one
    assert one.returncode == 0


def _measure(concert: "Concert", seconds: float) -> None:
    source = concert.graph
    for pages in ("no_page", "readers", "chromium"):
        with apart(pages, concert.links[0]), apart("probe", seconds) as cycles:
            times_s, seen = [], source.blocks
            while cycles.poll() is None:
                time.sleep(0.5)
                first, seen = seen, source.blocks
                times_s.append(source.times_s.take(np.arange(first, seen), mode="wrap"))
            p99_ms = 1000 * np.percentile(np.concatenate(times_s), 99)
            assert cycles.stdout
            print(f"{pages:8}: block p99 {p99_ms:.2f} ms, {cycles.stdout.read().strip()}")


def _perform(folder: Path, seconds: float) -> None:
    from pyonmf import Setup
    from pyonmf.host.concert import Concert

    audio, rate = soundfile.read(shipped("patches") / "prelude.ogg")
    frames = round((3 * seconds + 120) * rate)
    soundfile.write(folder / "long.wav", np.resize(audio, frames), rate)
    description = {
        "audio": {"driver": "jack", "file": "long.wav"},
        "improvisers": {"partner": {"mode": "accompany"}},
        "routes": {"sound": {"synth": "keys", "from": "partner"}, "take": {"record": "take.mid"}},
        "page": "on",
    }
    concert = Concert(Setup(description, folder))
    thread = threading.Thread(target=concert.run, args=(lambda: None,))
    thread.start()
    try:
        while thread.is_alive() and not (concert.running and concert.stage.time_s > 2):
            time.sleep(0.1)
        _measure(concert, seconds)
    finally:
        concert.stop()
        thread.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--block", type=int, default=128)
    parser.add_argument("--seconds", type=float, default=20, help="for each of the three")
    arguments, name = parser.parse_args(), f"pyonmf-page-{os.getpid()}"
    os.environ.update(
        JACK_DEFAULT_SERVER=name, JACK_NO_START_SERVER="1", JACK_NO_AUDIO_RESERVATION="1"
    )
    command = f"jackd -n {name} -R -d dummy -r {_RATE} -p {arguments.block}".split()
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server,
    ):
        try:
            subprocess.run(["jack_wait", "-w", "-t", "10"], check=True, capture_output=True)
            _perform(Path(folder), arguments.seconds)
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
