"""The dictionary and its file."""

from dataclasses import asdict, dataclass, field

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.fronts import FRONT_ENDS, FrontEnd
from pyonmf.dictionary.harmonic import check_parameters
from pyonmf.errors import PyonmfError, reason
from pyonmf.events import KEYS, LOWEST_KEY, PIANO
from pyonmf.io.archive import read_archive, write_archive
from pyonmf.io.files import PathLike
from pyonmf.resources import shipped
from pyonmf.settings import PRESETS

VERSION = 1
PARTIALS = 24  # columns of the methods that store amplitudes of partials, not spectra
MOST_INSTRUMENTS = 64
PIANO_KEYS = np.arange(LOWEST_KEY, LOWEST_KEY + KEYS)
_FRONT_END_OF = {preset.method: preset.front_end for preset in PRESETS.values()}


def _none() -> Array:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Note templates for one method. `Dictionary.load` and `save` are the public part.

    `templates` has a row per template and `pitches` its MIDI key. `owners` gives each row's place
    in `instruments`, if there are several. `bins` lists the frequency rows kept, if not all.
    `parameters` holds a method's further numbers. docs/dictionaries.md describes the file.
    """

    method: str
    templates: Array = field(repr=False)
    pitches: Array = field(repr=False)
    instruments: tuple[str, ...] = (PIANO,)
    owners: Array = field(default_factory=_none, repr=False)
    mono: tuple[str, ...] = ()
    bins: Array = field(default_factory=_none, repr=False)
    parameters: dict[str, list[float]] = field(default_factory=dict, repr=False)
    path: str = "the dictionary"

    @property
    def front(self) -> FrontEnd:
        """The front end whose spectra the templates fit."""
        return FRONT_ENDS[self.front_end]

    @property
    def front_end(self) -> str:
        """Its name."""
        return _FRONT_END_OF[self.method]

    def save(self, path: PathLike) -> None:
        """Write it to the .npz file `path`, whole or not at all."""
        header = {
            "method": self.method,
            "front_end": asdict(self.front),
            "instruments": self.instruments,
            "mono": self.mono,
            "parameters": self.parameters,
        }
        arrays = {name: getattr(self, name).astype("<i4") for name in ("pitches", "owners", "bins")}
        arrays["templates"] = self.templates.astype("<f4")
        write_archive(path, "dictionary", VERSION, header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Dictionary":
        """Read the .npz file `path`. Nothing in it is unpickled."""
        header, arrays = read_archive(path, "dictionary", VERSION)
        try:
            dictionary = cls(
                header["method"],
                arrays["templates"].astype(np.float32, copy=False),
                arrays["pitches"].astype(np.int64),
                tuple(map(str, header["instruments"])),
                arrays["owners"].astype(np.int64),
                tuple(map(str, header["mono"])),
                arrays["bins"].astype(np.int64),
                {name: list(map(float, row)) for name, row in header["parameters"].items()},
                str(path),
            )
            if header["front_end"] != asdict(dictionary.front):
                raise ValueError("its front end is not the one that its method uses")
            dictionary._check()
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
            raise PyonmfError(
                f"{path}: the dictionary is damaged ({reason(Exception(cause))}): learn it again"
            ) from None
        return dictionary

    def _check(self) -> None:
        """Kernels check no bounds, so every size and index is checked here."""
        front_bins = self.front.bins
        of_partials = self.method in ("harmonic", "shift-variant")
        width = PARTIALS if of_partials else self.bins.size or front_bins
        count = self.pitches.size
        if not count or self.templates.shape != (count, width):
            raise ValueError("its templates have the wrong shape")
        if not 0 <= self.templates.min() <= self.templates.max() < 1e9:
            raise ValueError("its templates are negative or not numbers")
        for values, end in (
            (self.pitches, 128),
            (self.owners, len(self.instruments)),
            (self.bins, front_bins * (self.method == "exemplar")),
        ):
            if values.ndim != 1 or np.any((values < 0) | (values >= end)):
                raise ValueError("a key, instrument or bin is out of range")
        several = self.method == "shift-variant"
        if not 1 <= len(self.instruments) <= (MOST_INSTRUMENTS if several else 1):
            raise ValueError("it has too many instruments, or none")
        if self.owners.size != count * several:
            raise ValueError("its templates and instruments do not match")
        habits = self.parameters.get("habits", [0.0] * count)
        if len(habits) != count or not np.isfinite(habits).all():
            raise ValueError("its templates and their habits do not match")
        if several and len(set(self.owners)) != len(set(self.instruments)):
            raise ValueError("an instrument has no templates, or is named twice")
        check_parameters(self.parameters)
        roles = {"struck": 3, "general": 3, "harmonic": 1}.get(self.method)
        if roles and not np.array_equal(self.pitches, np.tile(PIANO_KEYS, roles)):
            raise ValueError("it does not cover the 88 keys")

    def check_preset(self, preset: str) -> None:
        """Raise PyonmfError unless `preset` can use it."""
        if PRESETS[preset].method != self.method:
            fitting = [name for name, other in PRESETS.items() if other.method == self.method]
            alike = PRESETS[preset].front_end == self.front_end
            part = f"{self.method} method" if alike else f"{self.front_end} front end"
            raise PyonmfError(
                f"{self.path}: made for the {part}, which preset {preset} does "
                f"not use: choose preset {' or '.join(fitting)}, "
                f"or make another with 'pyonmf learn --preset {preset}'"
            )


DictionaryLike = Dictionary | PathLike | None


def shipped_dictionary(method: str) -> Dictionary:
    return Dictionary.load(shipped("templates") / f"{method}.npz")


def resolve_dictionary(dictionary: DictionaryLike, preset: str) -> Dictionary:
    if dictionary is None:
        return shipped_dictionary(PRESETS[preset].method)
    loaded = dictionary if isinstance(dictionary, Dictionary) else Dictionary.load(dictionary)
    loaded.check_preset(preset)
    return loaded
