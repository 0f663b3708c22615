"""pyonmf devices"""

import contextlib
from argparse import Namespace
from collections.abc import Sequence

from pyonmf.errors import PyonmfError
from pyonmf.host.devices import Device, choose, choose_output, portaudio_devices
from pyonmf.host.jack import jack_ports
from pyonmf.midi_system import MidiClient
from pyonmf.plugins.catalog import installed, require_host
from pyonmf.sampler.search import find_general_midi, none_found


def _section(title: str, lines: Sequence[str]) -> None:
    print(f"{title}:" + " none" * (not lines))
    for line in lines:
        print(f"  {line}")


def _lines(found: list[Device], default: Device | None) -> list[str]:
    return [
        f"{one.number}: {one.name} ({one.api}, {one.rate} Hz, {one.channels} "
        f"channel{'s' * (one.channels > 1)})" + " [default]" * (one == default)
        for one in found
    ]


def _cards() -> None:
    sources, sinks = portaudio_devices()
    source = choose("", sources, "input") if sources else None
    sink = choose_output("", sinks, source) if sinks else None
    _section("Audio inputs (--device)", _lines(sources, source))
    _section("Audio outputs (--output-device)", _lines(sinks, sink))


def _jack() -> None:
    if not (ports := jack_ports()):
        raise PyonmfError("not running")
    _section("JACK inputs (--jack --device)", ports.sources)
    _section("JACK outputs (--jack --output-device)", ports.sinks)


def _midi() -> None:
    titles = ("outputs (--midi; any other name makes a virtual port)", "inputs (for footswitches)")
    for reading, title in enumerate(titles):
        with contextlib.closing(MidiClient("pyonmf-watch", bool(reading))) as client:
            _section(f"MIDI {title}", client.ports())


def _soundfont() -> None:
    if not (font := find_general_midi()):
        raise PyonmfError(none_found())
    _section("General MIDI SoundFont (--synth gm)", [str(font.path)])


def _plugins() -> None:
    require_host()
    lines = [f"{plugin.name} ({plugin.format}, {plugin.full_path})" for plugin in installed()]
    _section("Plug-ins (--plugin, by name or path)", lines)


def devices(_: Namespace) -> None:
    sections = {
        "Audio": _cards,
        "JACK (--jack)": _jack,
        "MIDI": _midi,
        "SoundFont (--synth gm)": _soundfont,
        "Plug-ins (--plugin)": _plugins,
    }
    for name, show in sections.items():
        try:
            show()
        except PyonmfError as error:
            print(f"{name}: {error}")
    print("With no audio input, 'pyonmf live --input-file AUDIO' plays a recording instead.")
