"""PortAudio's devices: which to take, and at what rate."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pyonmf.errors import PyonmfError
from pyonmf.libraries import load_sounddevice
from pyonmf.quiet import quiet_libraries

# Windows shows each device under all of these. MME, its default, adds 90 ms.
_BEST_FIRST = ("WASAPI", "ASIO", "WDM-KS", "DirectSound", "MME")
_RATES = (48000, 44100, 96000, 88200, 32000, 22050, 16000, 192000, 8000)


@dataclass(frozen=True)
class Device:
    """One direction of a device."""

    number: int
    name: str
    api: str
    is_input: bool
    channels: int
    rate: int  # its own, in Hz
    is_default: bool  # of its API
    latencies_s: tuple[float, float]  # the low and the high one that PortAudio suggests

    @property
    def is_shared(self) -> bool:
        """Whether it stands for one of ALSA's plugins, such as PulseAudio's, and not for a card."""
        return self.api == "ALSA" and "(hw:" not in self.name


@dataclass(frozen=True)
class Format:
    """What a device is opened with."""

    device: Device
    channels: int
    rate: int

    def options(self) -> dict[str, Any]:
        """For sounddevice."""
        wasapi = self.device.api == "WASAPI"  # which otherwise takes only the system's own format
        extra = load_sounddevice().WasapiSettings(auto_convert=True) if wasapi else None
        return {"device": self.device.number, "channels": self.channels, "extra_settings": extra}

    def works(self) -> bool:
        library = load_sounddevice()
        check = (
            library.check_input_settings if self.device.is_input else library.check_output_settings
        )
        try:
            with quiet_libraries():
                check(samplerate=self.rate, **self.options())
        except library.PortAudioError:
            return False
        return True


def portaudio_devices() -> tuple[list[Device], list[Device]]:
    """(inputs, outputs). Those that stand for JACK are left to pyo's own client."""
    library = load_sounddevice()
    apis, found = library.query_hostapis(), library.query_devices()

    def devices(kind: str) -> list[Device]:
        return [
            Device(
                one["index"],
                one["name"],
                api["name"].removeprefix("Windows "),
                kind == "input",
                one[f"max_{kind}_channels"],
                round(one["default_samplerate"]),
                one["index"] == api[f"default_{kind}_device"],
                (one[f"default_low_{kind}_latency"], one[f"default_high_{kind}_latency"]),
            )
            for one in found
            if one[f"max_{kind}_channels"] and "JACK" not in (api := apis[one["hostapi"]])["name"]
        ]

    return devices("input"), devices("output")


def choose(wanted: str, devices: Sequence[Device], kind: str, api: str = "") -> Device:
    """By number, by part of its name, or else the default. `api` is preferred, then the best."""

    def rank(device: Device) -> tuple[object, ...]:
        order = _BEST_FIRST.index(device.api) if device.api in _BEST_FIRST else 0
        if wanted:
            return device.api != api, order, len(device.name)
        return device.api != api, not device.is_default, order

    matches = [
        device
        for device in devices
        if (
            wanted == str(device.number)
            if wanted.isdigit()
            else wanted.casefold() in device.name.casefold()
        )
    ]
    if not matches:
        raise PyonmfError(f"there is no {kind} device '{wanted}': see 'pyonmf devices'")
    return min(matches, key=rank)


def find_again(device: Device, devices: Sequence[Device]) -> Device | None:
    """Replugged, a device may have another number, and ALSA and Windows put one in its name."""

    def plain(name: str) -> str:
        return re.sub(r"\(hw:\d+,|\(\d+- ", "(", name)

    same = [
        one for one in devices if (one.api, plain(one.name)) == (device.api, plain(device.name))
    ]
    return min(same, key=lambda one: one.name != device.name, default=None)


def choose_output(wanted: str, outputs: Sequence[Device], source: Device | None) -> Device:
    """The output to go with the input `source`. ASIO allows only one driver at a time."""
    if not source or source.api != "ASIO":
        return choose(wanted, outputs, "output", source.api if source else "")
    own = [one for one in outputs if one.number == source.number]
    usable = own + [one for one in outputs if one.api != "ASIO"]
    if not wanted:
        return own[0] if own else choose(wanted, usable, "output")
    named = choose(wanted, outputs, "output", source.api)
    try:
        return choose(wanted, usable, "output", source.api)
    except PyonmfError:
        raise PyonmfError(
            f"{named.name} cannot play while {source.name} listens, since ASIO allows one driver "
            "at a time: use the same device for both, or an output that is not ASIO's"
        ) from None


def best_format(device: Device, channels: int, rates: Iterable[int], exact: bool = False) -> Format:
    """At the first of `rates` that it takes; unless `exact`, then at its own or at any other.

    Two channels are asked for first, since a sound server would mix a pair down to one.
    """
    least = channels if device.is_input else 1
    counts = [n for n in (max(channels, 2), least, device.channels) if n <= device.channels]
    rates = [rate for rate in rates if rate]

    def first(rates: Iterable[int]) -> Format | None:
        formats = (Format(device, n, rate) for rate in rates for n in dict.fromkeys(counts))
        return next((one for one in formats if one.works()), None)

    if found := first(rates):
        return found
    found = first(dict.fromkeys((device.rate, *_RATES)))
    if found and exact:
        raise PyonmfError(
            f"{device.name} does not run at {rates[0]} Hz: use {found.rate}, or give no sample rate"
        )
    if not found:
        raise unopenable(device)
    return found


def unopenable(device: Device, cause: str = "") -> PyonmfError:
    return PyonmfError(
        f"{device.name} cannot be opened{f' ({cause})' * bool(cause)}: close other programs that "
        "use it, allow the microphone, or choose another from 'pyonmf devices'"
    )
