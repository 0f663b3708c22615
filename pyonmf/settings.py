"""Every parameter of the engine, once, and the presets.

Flags, set-up keys, OSC controls and the reference table in the docs are all made from this file.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from pyonmf.errors import PyonmfError, suggest
from pyonmf.events import parse_key
from pyonmf.scales import CHROMATIC, parse_scale

DEFAULT_PRESET = "balanced"
HOP_S = 0.01  # the engine decides once per hop
SYNTHS = ("keys", "pad", "bells")
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Spec:
    """A valid value. `kind`: number, integer, key, tuning, scale, switch, names or choice."""

    kind: str
    help: str = ""
    low: float = 0
    high: float = 1
    unit: str = ""
    live: bool = True  # can be changed while playing
    methods: tuple[str, ...] = ()  # those that it applies to; all if empty
    choices: tuple[str, ...] = ()
    one_line: bool = False  # it applies only where one note sounds at a time

    @property
    def presets(self) -> list[str]:
        """Those that it applies to."""
        return [
            name
            for name, preset in PRESETS.items()
            if (not self.methods or preset.method in self.methods)
            and (preset.one_line or not self.one_line)
        ]

    @property
    def range(self) -> str:
        span = f"{self.low:.10g} to {self.high:.10g} {self.unit}".strip()
        return {
            "key": "0 to 127, or a name such as C4",
            "tuning": f"auto (or 0), or {span}",
            "scale": f"a key and a scale, such as D minor, or {CHROMATIC}",
            "switch": "on or off",
            "names": "names with commas between",
            "choice": " or ".join(self.choices),
        }.get(self.kind, span)

    def parse(self, value: Any) -> Any:
        """Take a Python value or typed text. Raises ValueError with the valid range."""
        if self.kind == "names" and isinstance(value, str | list | tuple):
            parts = value.split(",") if isinstance(value, str) else value
            return tuple(name for part in parts if (name := str(part).strip()))
        text = str(value).strip()
        if self.kind == "key":
            return parse_key(text.removesuffix(".0"))
        if self.kind == "scale":
            return parse_scale(text)
        text = text.lower().replace("\N{MINUS SIGN}", "-")
        if text in self.choices:
            return text
        if self.kind == "switch" and text in _WORDS:
            return _WORDS[text]
        try:
            number = 0.0 if (self.kind, text) == ("tuning", "auto") else float(text)
        except ValueError:
            number = math.nan
        if self.kind == "tuning" and number == 0:
            return 0.0
        if self.low - 1e-6 <= number <= self.high + 1e-6:  # OSC rounds to float32
            if self.kind in ("number", "tuning"):
                return float(min(max(number, self.low), self.high))
            if number.is_integer() and self.kind in ("integer", "switch"):
                return int(number) if self.kind == "integer" else bool(number)
        whole = "a whole number from " if self.kind == "integer" else ""
        point = ", with a point for decimals" if "," in text else ""
        raise ValueError(f"'{str(value)[:40]}' is not valid: use {whole}{self.range}{point}")


def checked(name: str, spec: Spec, value: Any) -> Any:
    try:
        return spec.parse(value)
    except ValueError as error:
        raise PyonmfError(f"{name}: {error}") from None


def _setting(default: Any, spec: Spec) -> Any:
    return field(default=default, metadata={"spec": spec})


_LEARNED = ("struck", "general")
_HARMONIC = ("harmonic",)
_ENSEMBLE = ("shift-variant",)
_PLAIN = ("rank-one", "exemplar")
_RULED = (*_PLAIN, *_HARMONIC, *_ENSEMBLE)


@dataclass(frozen=True)
class Settings:
    """The values in force. Defaults are those of `balanced`."""

    preset: str = DEFAULT_PRESET
    sensitivity: float = _setting(
        0.5, Spec("number", "higher misses fewer notes, lower sends fewer ghost notes")
    )
    lowest_key: int = _setting(0, Spec("key", "no note below this key is sent"))
    highest_key: int = _setting(127, Spec("key", "no note above this key is sent"))
    tuning: float = _setting(
        0.0, Spec("tuning", "the pitch of A4; auto follows 428 to 452 Hz", 380, 500, "Hz")
    )
    gate_db: float = _setting(
        -90.0, Spec("number", "input below this level is silence", -120, 0, "dBFS")
    )
    steady_s: float = _setting(
        0.0,
        Spec("number", "a quiet sound this long steady is room noise; 0 never", 0, 60, "s"),
    )
    level_decay_db: float = _setting(
        1.5, Spec("number", "how fast the level follower forgets a peak", 0, 20, "dB/s")
    )
    iterations: int = _setting(4, Spec("integer", "updates of the decomposition per hop", 1, 200))
    beta: float = _setting(
        0.5,
        Spec(
            "number",
            "the divergence: 0 Itakura-Saito, 1 Kullback-Leibler, 2 least squares",
            high=2,
            methods=(*_LEARNED, *_PLAIN, *_ENSEMBLE),
        ),
    )
    wait_s: float = _setting(
        0.12,
        Spec("number", "how long a doubtful note is listened to", 0.01, 0.27, "s", True, _LEARNED),
    )
    caution: float = _setting(
        6.5,
        Spec("number", "higher gives later notes and fewer wrong ones", 0, 30, "", True, _LEARNED),
    )
    threshold: float = _setting(
        0.02, Spec("number", "the activation at which a note sounds", 1e-4, 10, methods=_PLAIN)
    )
    min_duration_s: float = _setting(
        0.05, Spec("number", "shorter notes are dropped", 0, 0.5, "s", True, _RULED)
    )
    release_s: float = _setting(
        0.0, Spec("number", "shorter gaps in a note are bridged", 0, 0.5, "s", True, _RULED)
    )
    median_hops: int = _setting(
        1,
        Spec("integer", "length of the median filter", 1, 15, "hops", True, _PLAIN + _HARMONIC),
    )
    onset_rule: bool = _setting(
        True,
        Spec(
            "switch",
            "tie notes to percussive onsets; off for winds and strings",
            live=False,
            methods=_HARMONIC,
        ),
    )
    separate: bool = _setting(
        True, Spec("switch", "decompose only the harmonic part of the sound", methods=_HARMONIC)
    )
    adapt: bool = _setting(
        False, Spec("switch", "adapt the partials' amplitudes while listening", methods=_HARMONIC)
    )
    instruments: tuple[str, ...] = _setting(
        (), Spec("names", "who is playing, in channel order", live=False, methods=_ENSEMBLE)
    )
    mono: tuple[str, ...] = _setting(
        (),
        Spec(
            "names",
            "who plays one note at a time, or all, or none; by default as in the dictionary",
            live=False,
            methods=_ENSEMBLE,
        ),
    )
    shift_span: int = _setting(
        1,
        Spec(
            "integer",
            "adjacent pitches that share a template: 1 is fully shift-variant, 128 invariant",
            1,
            128,
            "semitones",
            False,
            _ENSEMBLE,
        ),
    )
    scale: str = _setting(
        CHROMATIC,
        Spec(
            "scale",
            "notes are moved to its nearest key, and the cents give the true pitch",
            methods=("general",),
            one_line=True,
        ),
    )

    @property
    def method(self) -> str:
        return PRESETS[self.preset].method

    @property
    def has_onsets(self) -> bool:
        """Whether the detector gives evidence of each key's onset, which the follower can use."""
        return self.method in _LEARNED

    @property
    def expressive(self) -> bool:
        """Whether pitch in cents and loudness go on through each note."""
        return PRESETS[self.preset].one_line

    def specs(self) -> dict[str, Spec]:
        """The settings that this preset uses."""
        return {n: s for n, s in SPECS.items() if self.preset in s.presets}

    def values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.specs()}

    def changed(self, changes: Mapping[str, Any], *, playing: bool = False) -> "Settings":
        """A copy with checked changes."""
        values = {}
        for name, value in changes.items():
            if name not in SPECS:
                raise PyonmfError(f"there is no setting '{name}': {suggest(name, self.specs())}")
            if name not in self.specs():
                users = SPECS[name].presets
                raise PyonmfError(
                    f"{name} has no effect on preset {self.preset}: "
                    f"leave it out, or use preset {' or '.join(users)}"
                )
            if playing and not SPECS[name].live:
                raise PyonmfError(f"{name} cannot change while playing: set it at the start")
            values[name] = checked(name, SPECS[name], value)
        result = replace(self, **values)
        if result.lowest_key > result.highest_key:
            raise PyonmfError("lowest_key is above highest_key: swap them")
        return result


SPECS: dict[str, Spec] = {f.name: f.metadata["spec"] for f in fields(Settings) if f.metadata}


@dataclass(frozen=True)
class Preset:
    """`method` is the kind of dictionary, which also decides the solver and the detector.

    With `one_line` it hears one note at a time, and follows its pitch and loudness.
    """

    method: str
    front_end: str
    values: Mapping[str, Any]
    one_line: bool = False


PRESETS = {
    "fast": Preset("struck", "low-delay", {"wait_s": 0.11, "caution": 1.5}),
    "balanced": Preset("struck", "low-delay", {}),
    "precise": Preset("struck", "low-delay", {"wait_s": 0.12, "caution": 9.0}),
    "any": Preset("general", "low-delay", {"wait_s": 0.13, "caution": 6.0}),
    "solo": Preset("general", "low-delay", {"wait_s": 0.13, "caution": 4.5}, one_line=True),
    "voice": Preset("general", "low-delay", {"wait_s": 0.26, "caution": 1.5}, one_line=True),
    "classic": Preset(
        "rank-one",
        "classic",
        {"steady_s": 1.0, "level_decay_db": 0.3, "iterations": 9, "release_s": 0.02},
    ),
    "exemplar": Preset(
        "exemplar",
        "exemplar",
        {"steady_s": 2.0, "level_decay_db": 0.7, "beta": 1.0, "iterations": 10, "threshold": 0.042}
        | {"median_hops": 15, "release_s": 0.03},
    ),
    "harmonic": Preset("harmonic", "harmonic", {"steady_s": 2.0, "median_hops": 3}),
    "ensemble": Preset("shift-variant", "constant-q", {"steady_s": 3.0, "iterations": 5}),
}


def preset_settings(preset: str) -> Settings:
    if preset not in PRESETS:
        raise PyonmfError(f"there is no preset '{preset}': {suggest(preset, PRESETS)}")
    return Settings(preset, **PRESETS[preset].values)
