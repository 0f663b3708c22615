"""The file format of SoundFont 2.04, and of SF3, which holds each sample as Ogg Vorbis.

Opening reads and checks the tables alone. Samples are read one at a time, when asked for.
"""

import io
import itertools
import os
import struct
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError, reason
from pyonmf.io.files import PathLike, open_input
from pyonmf.sampler import generators as g

_BAG = [("generator", "<u2"), ("modulator", "<u2")]
_GENERATOR = [("number", "<u2"), ("amount", "<i2")]
_MODULATOR = [
    ("source", "<u2"),
    ("destination", "<u2"),
    ("amount", "<i2"),
    ("amount_source", "<u2"),
    ("transform", "<u2"),
]
_RECORDS = {
    b"phdr": [("name", "S20"), ("program", "<u2"), ("bank", "<u2"), ("bag", "<u2"), ("_", "V12")],
    b"pbag": _BAG,
    b"pmod": _MODULATOR,
    b"pgen": _GENERATOR,
    b"inst": [("name", "S20"), ("bag", "<u2")],
    b"ibag": _BAG,
    b"imod": _MODULATOR,
    b"igen": _GENERATOR,
    b"shdr": [
        ("name", "S20"),
        *((name, "<u4") for name in ("start", "end", "loop_start", "loop_end", "rate")),
        ("root_key", "u1"),
        ("correction", "i1"),
        ("link", "<u2"),
        ("kind", "<u2"),
    ],
}
_MOST_RECORDS = 1 << 17  # indices have 16 bits
_MOST_CHUNKS = 1000
_MOST_DECODED_FRAMES = 1 << 26  # 23 minutes at 48 kHz
_HIGHEST_RATE = 1_000_000
_COMPRESSED = 0x10
_IN_ROM = 0x8000


class PresetHeader(NamedTuple):
    bank: int
    program: int
    name: str
    number: int  # its place in the file


class SampleHeader(NamedTuple):
    name: str
    start: int  # in the file's sound: frames, or bytes if it is compressed
    end: int
    loop_start: int  # frames from the sample's own start
    loop_end: int
    rate: int
    root_key: int
    correction: int  # cents
    is_compressed: bool
    is_in_rom: bool  # of a sound card, and so not in the file


class RawZone(NamedTuple):
    """A zone of a preset or an instrument, with what it takes from the global zone."""

    target: int  # the number of its instrument or sample
    generators: dict[int, int]
    modulators: dict[g.Modulator, int]


class _Chunk(NamedTuple):
    offset: int
    size: int


def _text(name: bytes) -> str:
    """Names should be ASCII. What cannot be printed is left out."""
    name = name.split(b"\0")[0]
    try:
        text = name.decode()
    except UnicodeDecodeError:
        text = name.decode("cp1252", "ignore")
    return "".join(filter(str.isprintable, text)).strip()


def _stamp(file: BinaryIO) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


class SoundFontFile:
    """Every index in its tables, and the place of every sample in use, has been checked."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self._absolute_path = os.path.abspath(path)
        with open_input(path) as file:
            try:
                self._stamp = _stamp(file)
                chunks = self._find_chunks(file)
                self._check_version(file, chunks)
                self._tables = {name: self._read_table(file, chunks, name) for name in _RECORDS}
            except OSError as error:
                raise self._unreadable(error) from None
        self._sound = chunks.get(b"smpl", _Chunk(0, 0))
        self._low_bytes = chunks.get(b"sm24")
        if self._low_bytes and not 0 <= self._low_bytes.size - self._sound.size // 2 <= 1:
            self._low_bytes = None  # as section 6.2 asks
        self._check_indices()
        headers = self._tables[b"phdr"][:-1].tolist()
        self.presets = sorted(
            (
                PresetHeader(bank, program, _text(name), number)
                for number, (name, program, bank, *_) in enumerate(headers)
            ),
            key=lambda header: (header.bank, header.program),
        )
        if not self.presets:
            raise PyonmfError(f"{path}: this SoundFont has no presets: choose another")
        for number in np.unique(self._targets(b"igen", g.SAMPLE)).tolist():
            self._check_sample(self.sample_header(number))

    def damaged(self, cause: str) -> PyonmfError:
        return PyonmfError(
            f"{self.path}: this SoundFont is damaged ({cause}): copy or download it again"
        )

    def _unreadable(self, error: OSError) -> PyonmfError:
        return PyonmfError(f"{self.path}: cannot be read ({reason(error)}): check the disk")

    def _find_chunks(self, file: BinaryIO) -> dict[bytes, _Chunk]:
        head = file.read(12)
        if head[:4] != b"RIFF" or head[8:] != b"sfbk":
            raise PyonmfError(f"{self.path}: not a SoundFont: give a .sf2 or .sf3 file")
        end = 8 + int.from_bytes(head[4:8], "little")
        if end > self._stamp[0] + 8:  # some writers count the first eight bytes too
            raise self.damaged("it is cut short")
        chunks: dict[bytes, _Chunk] = {}
        for name, chunk in self._walk(file, 12, min(end, self._stamp[0])):
            if name == b"LIST":
                chunks.update(self._walk(file, chunk.offset + 4, chunk.offset + chunk.size))
        return chunks

    def _walk(self, file: BinaryIO, at: int, end: int) -> list[tuple[bytes, _Chunk]]:
        found: list[tuple[bytes, _Chunk]] = []
        while at + 8 <= end:
            file.seek(at)
            name, size = struct.unpack("<4sI", file.read(8).ljust(8, b"\xff"))
            if at + 8 + size > end or len(found) > _MOST_CHUNKS:
                raise self.damaged("its parts do not fit together")
            found.append((name, _Chunk(at + 8, size)))
            at += 8 + size
            if size % 2:  # RIFF pads with a zero, but MuseScore's SF3 files do not
                file.seek(at)
                at += file.read(1) == b"\0"
        return found

    def _check_version(self, file: BinaryIO, chunks: dict[bytes, _Chunk]) -> None:
        if b"ifil" not in chunks or chunks[b"ifil"].size != 4:
            raise self.damaged("it has no version")
        file.seek(chunks[b"ifil"].offset)
        major = int.from_bytes(file.read(2), "little")
        if major not in (2, 3):
            raise PyonmfError(
                f"{self.path}: this is a SoundFont of version {major}: "
                "save it as .sf2 in an editor such as Polyphone"
            )

    def _read_table(self, file: BinaryIO, chunks: dict[bytes, _Chunk], name: bytes) -> Array:
        """The records, with the one that closes the table."""
        if name not in chunks:
            raise self.damaged(f"its table {name.decode()} is missing")
        record = np.dtype(_RECORDS[name])
        offset, size = chunks[name]
        file.seek(offset)
        data = file.read(min(size, _MOST_RECORDS * record.itemsize))
        if len(data) != size or size % record.itemsize:
            raise self.damaged(f"its table {name.decode()} has a wrong size")
        return np.frombuffer(data, record)

    def _targets(self, table: bytes, generator: int) -> Array:
        """The instruments or samples that zones refer to."""
        bags = self._tables[table[:1] + b"bag"]
        records = self._tables[table][: bags["generator"][-1]]
        return np.asarray(records["amount"][records["number"] == generator].astype(np.uint16))

    def _check_indices(self) -> None:
        tables = self._tables
        for owner, field, target, spare in (
            (b"phdr", "bag", b"pbag", 1),
            (b"inst", "bag", b"ibag", 1),
            (b"pbag", "generator", b"pgen", 0),
            (b"ibag", "generator", b"igen", 0),
            (b"pbag", "modulator", b"pmod", 0),
            (b"ibag", "modulator", b"imod", 0),
        ):
            indices = tables[owner][field].astype(int)
            in_order = len(indices) and (np.diff(indices) >= 0).all()
            if not in_order or indices[-1] + spare > len(tables[target]):
                raise self.damaged(f"its tables {owner.decode()} and {target.decode()} disagree")
        for table, generator, target, noun in (
            (b"pgen", g.INSTRUMENT, b"inst", "an instrument"),
            (b"igen", g.SAMPLE, b"shdr", "a sample"),
        ):
            if (self._targets(table, generator).astype(int) >= len(tables[target]) - 1).any():
                raise self.damaged(f"it refers to {noun} that it does not have")

    def _check_sample(self, sample: SampleHeader) -> None:
        if sample.is_in_rom:
            return
        limit = self._sound.size if sample.is_compressed else self._sound.size // 2
        if not sample.start <= sample.end <= limit:
            raise self.damaged(f"the sample '{sample.name}' lies outside its sound")
        if sample.start < sample.end and not 0 < sample.rate <= _HIGHEST_RATE:
            raise self.damaged(f"the sample '{sample.name}' has a rate of {sample.rate} Hz")

    def sample_header(self, number: int) -> SampleHeader:
        record = self._tables[b"shdr"][number].tolist()
        name, start, end, loop_start, loop_end, rate, root_key, correction, _, kind = record
        origin = 0 if kind & _COMPRESSED else start
        return SampleHeader(
            name=_text(name),
            start=start,
            end=end,
            loop_start=loop_start - origin,
            loop_end=loop_end - origin,
            rate=rate,
            root_key=root_key if root_key <= 127 else 60,
            correction=correction,
            is_compressed=bool(kind & _COMPRESSED),
            is_in_rom=bool(kind & _IN_ROM),
        )

    def preset_zones(self, number: int) -> list[RawZone]:
        return self._zones(b"phdr", number, g.INSTRUMENT)

    def instrument_zones(self, number: int) -> list[RawZone]:
        return self._zones(b"inst", number, g.SAMPLE)

    def _zones(self, owner: bytes, number: int, closing: int) -> list[RawZone]:
        """A zone's generators end with `closing`. A first zone without it is the global one."""
        bags, generators, modulators = (
            self._tables[owner[:1] + name] for name in (b"bag", b"gen", b"mod")
        )
        first, last = self._tables[owner]["bag"][number : number + 2].tolist()
        shared = RawZone(-1, {}, {})
        zones = []
        for place, (bag, following) in enumerate(
            itertools.pairwise(bags[first : last + 1].tolist())
        ):
            values = dict(shared.generators)
            for generator, amount in generators[bag[0] : following[0]].tolist():
                if generator < g.COUNT:
                    values[generator] = amount
                if generator == closing:
                    break
            amounts = dict(shared.modulators)
            for source, destination, amount, *rest in modulators[bag[1] : following[1]].tolist():
                modulator = (source, destination, rest[0], rest[1])
                if g.is_playable(modulator):
                    amounts[modulator] = amount
            if len(amounts) > g.MOST_MODULATORS:
                raise self.damaged(f"a zone has {len(amounts)} modulators")
            if closing in values:
                zones.append(RawZone(values.pop(closing) & 0xFFFF, values, amounts))
            elif place == 0:
                shared = RawZone(-1, values, amounts)
        return zones

    def read_sample(self, sample: SampleHeader) -> Array:
        """Its frames as int16, or as float32 if they have 24 bits."""
        length = sample.end - sample.start
        if sample.is_compressed:
            return self._decode(sample, self._read(self._sound.offset + sample.start, length))
        data = self._read(self._sound.offset + 2 * sample.start, 2 * length)
        frames = np.frombuffer(data, "<i2").astype(np.int16, copy=False)
        if not self._low_bytes:
            return frames
        low = np.frombuffer(self._read(self._low_bytes.offset + sample.start, length), np.uint8)
        return np.asarray((frames + low / np.float32(256)) / 32768, np.float32)

    def _read(self, offset: int, size: int) -> bytes:
        try:
            with open(self._absolute_path, "rb") as file:
                file.seek(offset)
                data = file.read(size)
                unchanged = _stamp(file) == self._stamp
        except OSError as error:
            raise self._unreadable(error) from None
        if not unchanged or len(data) != size:
            raise PyonmfError(f"{self.path}: the file has changed while in use: start again")
        return data

    def _decode(self, sample: SampleHeader, data: bytes) -> Array:
        error = self.damaged(f"the sample '{sample.name}' cannot be decoded")
        if data[:4] not in (b"OggS", b"fLaC"):
            raise error
        try:
            with soundfile.SoundFile(io.BytesIO(data)) as file:
                if file.channels != 1 or not 0 < file.frames <= _MOST_DECODED_FRAMES:
                    raise error
                frames = file.read(dtype="float32")
                if len(frames) < file.frames or not np.isfinite(frames).all():
                    raise error
        except soundfile.SoundFileError:
            raise error from None
        # libsndfile's own conversion wraps around where Vorbis overshoots full scale.
        return np.asarray(np.clip(np.rint(frames * 32768), -32768, 32767), np.int16)
