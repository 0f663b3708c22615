"""Private sound servers with a microphone `mic` and loudspeakers `spk`, and cards made of them."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support import need, wait_for

PEER = (sys.executable, Path(__file__).parent / "host" / "jack_peer.py")
PULSE = "pcm.default { type pulse }"
ONLY_AN_INPUT = "pcm.default { type asym; capture.pcm { type pulse } }"
# ALSA's plugin for JACK runs at jackd's rate and no other.
FIXED_RATE = (
    "pcm.fixed { type asym; playback.pcm { type jack; playback_ports { 0 system:playback_1 } } }"
)
WITHOUT_SYSTEM_PORTAUDIO = """
import ctypes.util
find = ctypes.util.find_library
ctypes.util.find_library = lambda name: None if name == "portaudio" else find(name)
"""


def pactl(*arguments):
    return subprocess.run(["pactl", *arguments], capture_output=True, timeout=30).returncode == 0


def set_cards(*definitions):
    """ALSA then knows these and no others, so no test touches a real card."""
    unplugged = "pcm.unplugged { type hw; card 31 }"  # PortAudio 19.6 aborts if all names work
    Path(os.environ["ALSA_CONFIG_PATH"]).write_text("\n".join([*definitions, unplugged]))


@contextmanager
def _private_home(monkeypatch):
    cache = os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:  # short, for sockets
        for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME", "XDG_STATE_HOME"):
            monkeypatch.setenv(name, home)
        monkeypatch.setenv("XDG_CACHE_HOME", cache)
        monkeypatch.setenv("PULSE_SERVER", f"unix:{home}/pulse/native")
        monkeypatch.setenv("ALSA_CONFIG_PATH", f"{home}/alsa.conf")
        monkeypatch.setenv("DBUS_SESSION_BUS_ADDRESS", f"unix:path={home}/bus")
        set_cards(PULSE)
        yield home


def _add_devices():
    wait_for(lambda: pactl("info"), 60)
    for name in ("mic", "spk"):
        assert pactl("load-module", "module-null-sink", f"sink_name={name}", "rate=48000")
    wait_for(
        lambda: pactl("set-default-sink", "spk") and pactl("set-default-source", "mic.monitor")
    )


class PulseServer:
    """It can be stopped, and started again at the same socket."""

    def __init__(self, start, folder):
        self._start = start
        self._folder = Path(folder)
        self._folder.mkdir(exist_ok=True)
        self.address = f"unix:{folder}/native"
        self.start()

    def start(self):
        (self._folder / "native").unlink(missing_ok=True)
        modules = [
            f"module-null-sink sink_name={name} rate=48000 norewinds=1" for name in ("spk", "mic")
        ]
        # Last, so that no client finds it half set up.
        socket = f"module-native-protocol-unix auth-anonymous=1 socket={self._folder}/native"
        script = [f"load-module {module}" for module in modules]
        script += [
            "set-default-sink spk",
            "set-default-source mic.monitor",
            f"load-module {socket}",
        ]
        (self._folder / "start.pa").write_text("\n".join(script))
        options = ["-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"]
        self.process = self._start("pulseaudio", *options, "-F", self._folder / "start.pa")
        wait_for(lambda: pactl("-s", self.address, "info"), 60)

    def send_signal(self, number):
        self.process.send_signal(number)

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def pulseaudio(start, monkeypatch):
    need("pulseaudio", "pactl", "paplay")
    with _private_home(monkeypatch) as home:
        server = PulseServer(start, f"{home}/pulse")
        yield server
        server.kill()


class JackServer:
    """In synchronous mode, which loses no samples on a busy machine.

    JACK keeps a table of eight servers for the whole machine. It refuses a name while the process
    that had it exists, even as a zombie, and frees a killed server's entry only for its successor.
    """

    def __init__(self, start):
        self._start = start
        self.start()

    def start(self, rate=48000, block=512):
        name = os.environ["JACK_DEFAULT_SERVER"]
        command = ("jackd", "-n", name, "-S", "-t", 5000, "-d", "dummy", "-r", rate, "-p", block)
        self.process = self._start(*command)

        def answers():
            if self.process.poll() is not None:  # other tests' servers may fill the table
                print(*self.process.lines, sep="\n")
                time.sleep(0.5)
                self.process = self._start(*command)
            return subprocess.run(["jack_lsp"], capture_output=True).stdout.count(b"system:")

        wait_for(answers, 120)

    def send_signal(self, number):
        self.process.send_signal(number)

    def terminate(self):
        self.process.terminate()
        try:
            self.process.wait(20)
        except subprocess.TimeoutExpired:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        self.terminate()
        if self.process.returncode:
            self.start()
            self.terminate()


@pytest.fixture
def jackd(start):
    need("jackd", "jack_lsp")
    server = JackServer(start)
    yield server
    for process in reversed(start.processes):  # a server waits long for a client that is killed
        if process is not server.process:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
    server.close()


@pytest.fixture
def pipewire(start, monkeypatch):
    """Through its PulseAudio service: Debian cannot have its ALSA plugin beside PulseAudio."""
    need("pipewire", "pipewire-pulse", "wireplumber", "dbus-daemon", "pactl", "paplay")
    with _private_home(monkeypatch) as home:
        start("dbus-daemon", "--session", "--nofork", f"--address=unix:path={home}/bus")
        wait_for(Path(home, "bus").exists)
        server = start("pipewire")
        wait_for(Path(home, "pipewire-0").exists)
        start("wireplumber")
        start("pipewire-pulse")
        _add_devices()
        yield server
