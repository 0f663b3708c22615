"""The checked parts of a set-up, and the keys that they are written with."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyonmf.dictionary.file import Dictionary
from pyonmf.routes.osc import PREFIX, Value
from pyonmf.routes.route import NoteFilter
from pyonmf.settings import Settings, Spec

OSC_STREAMS = ("chord", "activations", "chroma", "level", "heartbeat", "parts")
MIDI_STREAMS = ("clock",)
ROUTE_KINDS = ("osc", "midi", "record", "synth")
PORT = Spec("integer", "", 1, 65535)
CHANNEL = Spec("integer", "", 1, 16)
INPUT_CHANNEL = Spec("integer", "", 1, 256)
AUDIO_SPECS = {
    "driver": Spec("choice", choices=("auto", "portaudio", "jack", "none")),
    "sample_rate": Spec("integer", "", 8000, 192000, "Hz"),
    "block": Spec("integer", "", 16, 4096, "frames"),
}
FILTER_SPECS = {
    "lowest_key": Spec("key"),
    "highest_key": Spec("key"),
    "min_velocity": Spec("integer", "", 1, 127),
    "max_velocity": Spec("integer", "", 1, 127),
    "instruments": Spec("names"),
    "transpose": Spec("integer", "added to every key", -96, 96, "semitones"),
    "channel": CHANNEL,
}
ROUTE_SPECS = {
    "rate": Spec("number", "", 1, 50, "Hz"),
    "gain": Spec("number", "how loud the synth is", 0, 4),
    "midi_tempo": Spec("number", "", 10, 600, "quarters a minute"),
}


@dataclass(frozen=True)
class Audio:
    driver: str = "auto"
    device: str = ""
    output_device: str = ""
    sample_rate: int = 0  # 0 is the device's own
    block: int = 256
    file: Path | None = None


@dataclass(frozen=True)
class ListenerPlan:
    channel: int  # of the input, from 1; 0 is a device's first, or a file's mix
    midi_channel: int
    settings: Settings
    dictionary: Dictionary
    instruments: tuple[str, ...]
    dictionary_name: str
    speakers: tuple[int, ...] = ()  # the input channels that carry their feed
    own_speakers: bool = False  # the feed is the set-up's synths


@dataclass(frozen=True)
class RoutePlan:
    kind: str
    target: Any
    sources: tuple[str, ...]
    note_filter: NoteFilter
    prefix: str = PREFIX
    send: tuple[str, ...] = ()
    rate: float = 20
    gain: float = 1
    midi_tempo: float = 120

    @property
    def is_tape(self) -> bool:
        """Whether it records the input, and no notes."""
        return self.kind == "record" and self.target.suffix.lower() == ".wav"

    @property
    def live_values(self) -> dict[str, Value]:
        """The keys that can change while playing, as the set-up has them."""
        values: dict[str, Value] = {"transpose": self.note_filter.transpose, "gain": self.gain}
        keys = {"record": (), "synth": values}.get(self.kind, ("transpose",))
        return {key: values[key] for key in keys}


@dataclass(frozen=True)
class Scene:
    routes: tuple[str, ...]
    trigger: frozenset[int]
    changes: dict[str, dict[str, Any]]  # per listener or improviser
