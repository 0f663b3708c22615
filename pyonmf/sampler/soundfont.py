"""A SoundFont's presets: finding one by number or name, and loading it as zones ready to play."""

import functools
import os
import re
import threading
import warnings
import weakref
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError, PyonmfWarning, suggest
from pyonmf.io.files import PathLike
from pyonmf.io.general_midi import named_program
from pyonmf.sampler import generators as g
from pyonmf.sampler.sf2 import PresetHeader, RawZone, SampleHeader, SoundFontFile

Program = int | str

_DRUM_BANK = 128
_NUMBERS = re.compile(r"(?:([0-9]{1,5}) ?/ ?)?([0-9]{1,5})")  # bank and program
_MOST_ZONES = 20000
_GUARD_FRAMES = 46  # the zeros after each sample, which many a sound loop reaches into
# E-mu's cards attenuate 0.4 dB for each dB that is written, and SoundFonts are voiced for that.
_ATTENUATION_SCALE = 0.4


class Zone(NamedTuple):
    """One sample, with the generators and modulators of its preset and instrument merged."""

    velocities: range
    frames: Array
    sample: Array  # rate, root key, correction in cents, loop start, loop end
    generators: Array
    modulators: Array  # rows of source, destination, source of the amount, transform, amount
    controllers: frozenset[int]  # those that its modulators read
    exclusive_class: int


@dataclass(frozen=True, eq=False)
class Preset:
    name: str
    zones_by_key: list[list[Zone]]


def _range(zone: RawZone, generator: int) -> range:
    packed = zone.generators.get(generator, 127 << 8)
    return range(packed & 0xFF, min(packed >> 8 & 0xFF, 127) + 1)


def _shared_range(outer: RawZone, inner: RawZone, generator: int) -> range:
    first = _range(outer, generator)
    second = _range(inner, generator)
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _merged_generators(outer: RawZone, inner: RawZone) -> Array:
    """An instrument's values replace the defaults, and a preset's add to them (section 9.4)."""
    values: Array = g.DEFAULTS.copy()
    for generator, amount in inner.generators.items():
        values[generator] = amount
    for generator, amount in outer.generators.items():
        if generator not in g.INSTRUMENT_ONLY:
            values[generator] += amount
    values[g.ATTENUATION] *= _ATTENUATION_SCALE
    return values


def _merged_modulators(outer: RawZone, inner: RawZone) -> Array:
    """Likewise (section 9.5)."""
    amounts = g.DEFAULT_MODULATORS | inner.modulators
    for modulator, amount in outer.modulators.items():
        amounts[modulator] = amounts.get(modulator, 0) + amount
    rows = [(*modulator, amount) for modulator, amount in amounts.items() if amount]
    return np.array(rows, np.int64).reshape(-1, 5)


def _loop_fits(sample: SampleHeader, length: int, generators: Array) -> bool:
    start = sample.loop_start + generators[g.LOOP_START_OFFSET]
    start += g.COARSE_FRAMES * generators[g.LOOP_START_COARSE_OFFSET]
    end = sample.loop_end + generators[g.LOOP_END_OFFSET]
    end += g.COARSE_FRAMES * generators[g.LOOP_END_COARSE_OFFSET]
    return bool(start == end or -_GUARD_FRAMES <= start < end <= length + _GUARD_FRAMES)


def _zone(outer: RawZone, inner: RawZone, sample: SampleHeader, frames: Array) -> Zone:
    generators = _merged_generators(outer, inner)
    modulators = _merged_modulators(outer, inner)
    sources = modulators[:, [0, 2]].ravel().tolist()
    facts = [sample.rate, sample.root_key, sample.correction, sample.loop_start, sample.loop_end]
    return Zone(
        velocities=_shared_range(outer, inner, g.VELOCITY_RANGE),
        frames=frames,
        sample=np.array(facts, np.float64),
        generators=generators,
        modulators=modulators,
        controllers=frozenset(one & g.INDEX_BITS for one in sources if one & g.IS_CONTROLLER),
        exclusive_class=int(generators[g.EXCLUSIVE_CLASS]),
    )


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


class SoundFont:
    """A preset and its samples stay in memory for as long as something refers to the preset."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self._file = SoundFontFile(path)
        self.presets = self._file.presets
        self._loaded = weakref.WeakValueDictionary[int, Preset]()
        self._samples = weakref.WeakValueDictionary[int, Array]()
        self._loading = threading.Lock()

    @functools.cached_property
    def labels(self) -> dict[PresetHeader, str]:
        """For each preset, a text by which `find` gives it: its name, if that is its alone."""
        labels = {}
        taken = {"", "auto"}
        for header in self.presets:
            is_clear = _plain(header.name) not in taken and not _NUMBERS.fullmatch(header.name)
            labels[header] = header.name if is_clear else f"{header.bank}/{header.program}"
            taken.add(_plain(header.name))
        return labels

    @property
    def is_general_midi(self) -> bool:
        return {one.program for one in self.presets if one.bank == 0} >= set(range(128))

    def numbered(self, program: int, bank: int = 0) -> PresetHeader | None:
        return next(
            (one for one in self.presets if (one.bank, one.program) == (bank, program)), None
        )

    def find(self, program: Program) -> PresetHeader:
        """By General MIDI number, by BANK/NUMBER, by the preset's name or by an instrument's."""
        wanted = _plain(str(program))
        if match := _NUMBERS.fullmatch(wanted):
            found = self.numbered(int(match[2]), int(match[1] or 0))
        elif named := [header for header in self.presets if _plain(header.name) == wanted]:
            found = named[0]
        elif wanted == "drums":
            found = self.numbered(0, _DRUM_BANK)
        else:
            number = named_program(wanted)
            found = None if number is None else self.numbered(number)
        if not found:
            raise PyonmfError(f"{self.path} has no program '{program}': {self._remedy(wanted)}")
        return found

    def _remedy(self, wanted: str) -> str:
        names = [_plain(header.name) for header in self.presets]
        if (nearest := suggest(wanted, names)).startswith("did you mean"):
            return nearest
        if self.is_general_midi:
            return "use a General MIDI number from 0 to 127, or a name such as violin"
        listed = [
            f"{f'{one.bank}/' if one.bank else ''}{one.program} ({one.name})"
            for one in self.presets
        ]
        return f"use one of {', '.join(listed[:8])}" + (" and so on" if len(listed) > 8 else "")

    def loaded(self, header: PresetHeader) -> Preset | None:
        """The preset, if it is in memory."""
        return self._loaded.get(header.number)

    def load(self, header: PresetHeader) -> Preset:
        """This reads the disk, and may take a second or two."""
        if preset := self.loaded(header):  # without waiting for another that is being loaded
            return preset
        with self._loading:
            preset = self.loaded(header) or self._build(header)
            self._loaded[header.number] = preset
        return preset

    def _zone_pairs(self, header: PresetHeader) -> list[tuple[RawZone, RawZone]]:
        pairs: list[tuple[RawZone, RawZone]] = []
        for outer in self._file.preset_zones(header.number):
            pairs += [(outer, inner) for inner in self._file.instrument_zones(outer.target)]
            if len(pairs) > _MOST_ZONES:
                raise self._file.damaged(f"'{header.name}' has over {_MOST_ZONES} zones")
        return pairs

    def _build(self, header: PresetHeader) -> Preset:
        zones_by_key: list[list[Zone]] = [[] for _ in range(128)]
        flaw = ""
        for outer, inner in self._zone_pairs(header):
            keys = _shared_range(outer, inner, g.KEY_RANGE)
            sample = self._file.sample_header(inner.target)
            if sample.is_in_rom:
                flaw = f"the sample '{sample.name}' is in a sound card's ROM, and stays silent"
                continue
            reachable = keys and _shared_range(outer, inner, g.VELOCITY_RANGE)
            if not reachable or sample.start == sample.end:
                continue
            frames = self._samples.get(inner.target)
            if frames is None:
                frames = self._samples[inner.target] = self._file.read_sample(sample)
            zone = _zone(outer, inner, sample, frames)
            is_looped = int(zone.generators[g.SAMPLE_MODES]) & 1
            if is_looped and not _loop_fits(sample, len(frames), zone.generators):
                flaw = f"the loop of the sample '{sample.name}' does not fit, and is cut to it"
            for key in keys:
                zones_by_key[key].append(zone)
        if not any(zones_by_key):
            raise PyonmfError(f"{self.path}: '{header.name}' has no sound: choose another program")
        if flaw:
            message = f"{self.path}: in '{header.name}', {flaw}: check it in a SoundFont editor"
            warnings.warn(message, PyonmfWarning, stacklevel=2)
        return Preset(header.name, zones_by_key)


_open = weakref.WeakValueDictionary[tuple[str, int, int], SoundFont]()


def open_soundfont(path: PathLike) -> SoundFont:
    """One object for all who play the same file, so that they share its samples."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return SoundFont(path)  # which says what is wrong
    key = (os.path.realpath(path), status.st_size, status.st_mtime_ns)
    return _open.get(key) or _open.setdefault(key, SoundFont(path))
