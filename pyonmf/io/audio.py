"""Audio files, read block by block as mono."""

import contextlib
import re
import warnings
import weakref
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.io import ffmpeg
from pyonmf.io.audio_kinds import HEAD_BYTES, kind_of
from pyonmf.io.audio_kinds import SUFFIXES as SUFFIXES
from pyonmf.io.channels import mix_weights
from pyonmf.io.containers import find_sections
from pyonmf.io.files import PathLike, atomic, open_input
from pyonmf.io.sections import Section

Samples = NDArray[np.float32]
Blocks = Generator[Samples, None, bool]  # which returns whether it met damage
LOWEST_RATE, HIGHEST_RATE = 4000, 768000
_BLOCK = 8192
_SURVEY_STEP = 61  # one sample in so many is enough to compare channels
_UNKNOWN = 1 << 48  # libsndfile gives an unknown length as a huge one
_CUT = re.compile(r"(?:SSND|data|Data Size|riff) *: (\d+) \(should be (\d+)\)")


class _Forward(soundfile.SoundFile):
    """soundfile seeks after each read if it can, and a seek makes decoders lose their state."""

    def __init__(self, source: Any) -> None:
        source.seek(0)
        super().__init__(source)

    def seekable(self) -> bool:
        return False


class AudioFile(contextlib.AbstractContextManager["AudioFile"]):
    """An open audio file. `channel` counts from 1; without it the channels are mixed.

    `frames` is the length that the file states, for a progress bar, or 0 if it states none.
    """

    def __init__(self, path: PathLike, channel: int | None = None) -> None:
        self.path, self._channel = path, channel
        self.rate = self.channels = self.frames = 0
        self._sure = 0.0  # samples that it must at least have
        self._readers, self._closed = weakref.WeakSet[Blocks](), False
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(open_input(path))
            self._kind = kind_of(file.read(HEAD_BYTES))
            self._sections, self._damaged = find_sections(file, self._kind)
            try:
                self._measure()
            except (soundfile.SoundFileError, TypeError):
                self._sections = []
                self._probe()
            if not LOWEST_RATE <= self.rate <= HIGHEST_RATE:
                raise PyonmfError(f"{path}: {self.rate} Hz is no audio rate: export it at 44100")
            if channel is not None and not 1 <= channel <= self.channels:
                raise PyonmfError(
                    f"{path}: there is no channel {channel}: use 1 to {self.channels}"
                )
            self._close_file = stack.pop_all().close

    def close(self) -> None:
        """Also ends any decoder that was left half way."""
        self._closed = True
        for reader in list(self._readers):
            with contextlib.suppress(ValueError):  # another thread is in it, and will drop it
                reader.close()
        self._close_file()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _measure(self) -> None:
        for section in self._sections:
            with _Forward(section.source) as sound:
                self.rate = self.rate or int(sound.samplerate)
                self.channels = max(self.channels, int(sound.channels))
                count = sound.frames if section.count is None else section.count
                self.frames += count * self.rate // sound.samplerate if count < _UNKNOWN else 0
                # A size that is far too large is a recorder's "unknown".
                sizes = _CUT.findall(sound.extra_info) if sound.format[:3] != "WAV" else []
                self._damaged |= any(1 < int(said) - int(true) < 1 << 30 for said, true in sizes)
        self._sure = self.frames - self.rate / 10

    def _probe(self) -> None:
        kind, named = self._kind, Path(self.path).suffix.lower() in SUFFIXES
        if not ffmpeg.installed():
            what = f"{kind} files like this need" if kind else "not readable as audio without"
            raise PyonmfError(f"{self.path}: {what} ffmpeg: install it, or export as WAV or FLAC")
        stream = ffmpeg.probe(self.path)
        if not stream:
            remedy = "export it again" if kind and named else "use WAV, AIFF, FLAC, Ogg, MP3 or M4A"
            cause = "ffmpeg finds no sound in it" if kind else "its format is not known"
            raise PyonmfError(f"{self.path}: not readable as audio ({cause}): {remedy}")
        self.rate, self.channels = stream.rate, stream.channels
        self.frames = round(stream.seconds * stream.rate)
        self._sure = self.frames - self.rate / 2 if stream.exact else 0
        if stream.tracks > 1:
            message = f"{self.path}: only the first of its {stream.tracks} audio tracks is read"
            warnings.warn(message, PyonmfWarning, stacklevel=3)

    def _section_blocks(self, section: Section) -> Iterator[Samples]:
        with _Forward(section.source) as sound:
            sound.read(section.skip, "float32")
            left = sound.frames if section.count is None else section.count
            resampler = None
            if sound.samplerate != self.rate:
                resampler = soxr.ResampleStream(sound.samplerate, self.rate, self.channels)
            while True:
                block = sound.read(min(_BLOCK, left), "float32", always_2d=True)
                left, last = left - len(block), not len(block)
                if sound.channels != self.channels:
                    block = block.take(range(self.channels), axis=1, mode="wrap")
                if len(block := resampler.resample_chunk(block, last) if resampler else block):
                    yield block
                if last:
                    return

    def _decode(self) -> Blocks:
        read, broke = 0, False
        try:
            for section in self._sections:
                for block in self._section_blocks(section):
                    read += len(block)
                    yield block
        except soundfile.SoundFileError:
            broke = True
        if (read and read >= self._sure and not broke) or (
            self._sections and not ffmpeg.installed()
        ):
            return broke
        # ffmpeg finds its way past damage, and past headers that libsndfile takes at their word.
        with contextlib.closing(ffmpeg.decode(self.path, self.rate, self.channels, _BLOCK)) as rest:
            try:
                while True:
                    block = next(rest)
                    if len(block) > read:
                        yield block[read:]
                    read = max(0, read - len(block))
            except StopIteration as end:
                # It passes over bad FLAC frames in silence; libsndfile balks at some sound Ogg.
                return bool(end.value) or (broke and self._kind != "Ogg")

    def columns(self, *, quiet: bool = False) -> Iterator[Samples]:
        """Blocks of samples x channels, to the end. Unless `quiet`, damage gives a warning."""
        read, reader = 0, self._decode()
        self._readers.add(reader)
        try:
            while True:
                yield (block := next(reader))
                read += len(block)
        except StopIteration as end:
            damaged = end.value or self._damaged or read < self._sure
        if self._closed:
            return
        if not read:
            raise PyonmfError(f"{self.path}: the file holds no samples: record or copy it again")
        if damaged and not quiet:
            message = f"{self.path}: cut short or damaged; {read / self.rate:.1f} s could be read"
            warnings.warn(message, PyonmfWarning, stacklevel=2)

    def mix(self, channel: int | None) -> Samples:
        """The weight of each channel, for one of them or else for the mono mix."""
        if channel or self.channels == 1:
            return np.asarray(np.arange(self.channels) == (channel or 1) - 1, np.float32)
        survey, step = np.zeros((0, self.channels), np.float32), _SURVEY_STEP
        for block in self.columns(quiet=True):
            survey = np.concatenate([survey, block[::step]])
            if len(survey) > _BLOCK:  # thin out, so that a long file takes no more memory
                survey, step = survey[::2], 2 * step + 1
        return mix_weights(survey)

    def blocks(self) -> Iterator[Samples]:
        weights = self.mix(self._channel)
        used = np.flatnonzero(weights)
        for block in self.columns():
            yield block[:, 0] if self.channels == 1 else block[:, used] @ weights[used]


def read_audio(
    path: PathLike, channel: int | None = None, most_s: float = float("inf")
) -> tuple[Samples, int]:
    """The file, or its first `most_s` seconds, as (mono samples, rate)."""
    with AudioFile(path, channel) as file:
        blocks, read = [], 0
        for block in file.blocks():
            blocks.append(np.nan_to_num(block, posinf=0, neginf=0))
            if (read := read + len(block)) >= most_s * file.rate:
                break
        return np.concatenate(blocks), file.rate


def resampled(audio: Samples, rate: float, new_rate: float) -> Samples:
    """Offline resampling with no delay, for learning. The engine has a causal resampler."""
    return np.asarray(soxr.resample(audio, rate, new_rate), np.float32)


def write_audio(path: PathLike, audio: Samples, rate: int) -> None:
    """16-bit, in the format that the extension names."""
    with atomic(path) as file:
        soundfile.write(file, np.clip(audio, -1, 1), rate, format=Path(path).suffix[1:])
