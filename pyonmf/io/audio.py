"""Audio files, read block by block as mono."""

import contextlib
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from pyonmf.errors import PyonmfError, PyonmfWarning, reason
from pyonmf.io.channels import mix_weights
from pyonmf.io.files import PathLike, atomic, open_input
from pyonmf.io.wav import mend_header

Samples = NDArray[np.float32]
LOWEST_RATE, HIGHEST_RATE = 4000, 768000
_FFMPEG_SUFFIXES = (".m4a", ".mp4", ".aac")
SUFFIXES = (
    *(".wav", ".wave", ".rf64", ".w64", ".bwf", ".aif", ".aiff", ".aifc", ".caf"),
    *(".flac", ".ogg", ".oga", ".opus", ".mp3", *_FFMPEG_SUFFIXES),
)
_BLOCK = 8192
_SURVEY_STEP = 61  # one sample in so many is enough to compare channels


class AudioFile(contextlib.AbstractContextManager["AudioFile"]):
    """An open audio file. `channel` counts from 1; without it the channels are mixed."""

    def __init__(self, path: PathLike, channel: int | None = None) -> None:
        self.path, self._channel, self._short = path, channel, False
        with contextlib.ExitStack() as stack:
            self._source = self._readable(stack)
            with self._open() as sound:
                self.rate, self.channels = int(sound.samplerate), int(sound.channels)
                self.frames = int(sound.frames)
            if not LOWEST_RATE <= self.rate <= HIGHEST_RATE:
                raise PyonmfError(f"{path}: {self.rate} Hz is no audio rate: export it at 44100")
            if channel is not None and not 1 <= channel <= self.channels:
                raise PyonmfError(
                    f"{path}: there is no channel {channel}: use 1 to {self.channels}"
                )
            self.close = stack.pop_all().close

    def __exit__(self, *_: object) -> None:
        self.close()

    def _readable(self, stack: contextlib.ExitStack) -> Any:
        file = stack.enter_context(open_input(self.path))
        mpeg4 = file.read(8)[4:] == b"ftyp"
        if not mpeg4 and Path(self.path).suffix.lower() != ".aac":
            source, self._short = mend_header(file)
            return source
        ffmpeg = shutil.which("ffmpeg")
        if not ffmpeg:
            raise PyonmfError(
                f"{self.path}: M4A and AAC need ffmpeg: install it, or export as WAV or FLAC"
            )
        decoded = Path(stack.enter_context(tempfile.TemporaryDirectory()), "decoded.wav")
        command = [ffmpeg, "-nostdin", "-v", "error", "-f", "mov" if mpeg4 else "aac"]
        command += [
            "-i",
            f"file:{self.path}",
            "-vn",
            "-c:a",
            "pcm_f32le",
            "-rf64",
            "auto",
            str(decoded),
        ]
        if subprocess.run(command, capture_output=True, check=False).returncode:
            raise PyonmfError(f"{self.path}: ffmpeg finds no readable audio: export it again")
        return stack.enter_context(open(decoded, "rb"))

    def _open(self) -> Any:
        self._source.seek(0)
        try:
            return soundfile.SoundFile(self._source)
        except (soundfile.SoundFileError, TypeError) as error:
            cause = getattr(error, "error_string", "").rstrip(".") or reason(error)
            raise PyonmfError(
                f"{self.path}: not readable as audio ({cause}): "
                "use WAV, AIFF, FLAC, Ogg, MP3 or M4A"
            ) from None

    def columns(self, *, quiet: bool = False) -> Iterator[Samples]:
        """Blocks of samples x channels, up to the end or to the point of damage."""
        read = 0
        with self._open() as sound, contextlib.suppress(soundfile.SoundFileError):
            while len(block := sound.read(_BLOCK, "float32", always_2d=True)):
                read += len(block)
                yield block
        if not read:
            raise PyonmfError(f"{self.path}: the file holds no samples: record or copy it again")
        if (self._short or self.frames - read > self.rate / 10) and not quiet:
            message = f"{self.path}: cut short or damaged; read the first {read / self.rate:.1f} s"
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
        blocks = []
        for block in file.blocks():
            blocks.append(np.nan_to_num(block, posinf=0, neginf=0))
            if len(blocks) * _BLOCK >= most_s * file.rate:
                break
        return np.concatenate(blocks), file.rate


def resampled(audio: Samples, rate: float, new_rate: float) -> Samples:
    """Offline resampling with no delay, for learning. The engine has a causal resampler."""
    return np.asarray(soxr.resample(audio, rate, new_rate), np.float32)


def write_audio(path: PathLike, audio: Samples, rate: int) -> None:
    """16-bit, in the format that the extension names."""
    with atomic(path) as file:
        soundfile.write(file, np.clip(audio, -1, 1), rate, format=Path(path).suffix[1:])
