"""Private sound servers with a microphone `mic` and loudspeakers `spk`, and cards made of them."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import need, wait_for

PULSE = "pcm.default { type pulse }"
ONLY_AN_INPUT = "pcm.default { type asym; capture.pcm { type pulse } }"
# ALSA's plugin for JACK runs at jackd's rate and no other.
FIXED_RATE = (
    "pcm.fixed { type asym; playback.pcm { type jack; playback_ports { 0 system:playback_1 } } }"
)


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


def _add_devices(*options):
    wait_for(lambda: pactl("info"), 60)
    for name in ("mic", "spk"):
        assert pactl("load-module", "module-null-sink", f"sink_name={name}", "rate=48000", *options)
    wait_for(
        lambda: pactl("set-default-sink", "spk") and pactl("set-default-source", "mic.monitor")
    )


@pytest.fixture
def pulseaudio(start, monkeypatch):
    need("pulseaudio", "pactl", "paplay")
    with _private_home(monkeypatch):
        options = ["-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"]
        server = start("pulseaudio", *options, "-L", "module-native-protocol-unix auth-anonymous=1")
        _add_devices("norewinds=1")
        yield server
        server.kill()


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
