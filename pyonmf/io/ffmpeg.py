"""Audio that libsndfile cannot read, decoded by ffmpeg through a pipe."""

import contextlib
import os
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyonmf.errors import PyonmfError, reason
from pyonmf.io.files import PathLike

# Only formats that hold their own sound. A playlist would have ffmpeg open whatever it names.
_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,iff,loas,matroska,mov,mp3,mpc,"
    "mpc8,mpeg,mpegts,mxf,ogg,oma,rm,shn,tak,truehd,tta,voc,w64,wav,wv"
)
_PROBE_S = 60


class Stream(NamedTuple):
    """The first audio track of a file."""

    rate: int
    channels: int
    seconds: float  # 0 if the file does not say
    exact: bool  # whether that is the length of this track, and no guess
    tracks: int


def installed() -> bool:
    """Whether ffmpeg is on the path."""
    return bool(shutil.which("ffmpeg"))


def _command(path: PathLike, level: str, *output: str) -> list[str]:
    return [
        *(shutil.which("ffmpeg") or "ffmpeg", "-nostdin", "-hide_banner", "-nostats", "-v", level),
        *("-protocol_whitelist", "file", "-format_whitelist", _FORMATS),
        *("-i", f"file:{os.path.abspath(path)}", "-map", "0:a:0", *output, "pipe:1"),
    ]


def _not_started(path: PathLike, error: Exception) -> PyonmfError:
    return PyonmfError(f"{path}: ffmpeg does not run ({reason(error)}): install it again")


def probe(path: PathLike) -> Stream | None:
    """None if ffmpeg finds no sound in the file."""
    command = _command(path, "info", "-frames:a", "1", "-c:a", "pcm_s16be", "-f", "au")
    try:
        done = subprocess.run(command, capture_output=True, check=False, timeout=_PROBE_S)
    except subprocess.TimeoutExpired:
        return None
    except OSError as error:
        raise _not_started(path, error) from None
    if done.returncode or not done.stdout.startswith(b".snd") or len(done.stdout) < 24:
        return None
    rate, channels = struct.unpack_from(">II", done.stdout, 16)
    log = done.stderr.decode(errors="replace").partition("\nStream mapping:")[0]
    kinds = re.findall(r"(?m)^ +Stream #0:\d+\S*: (\w+)", log)
    found = re.search(r"(?m)^  Duration: (\d+):(\d+):(\d+\.\d+)", log)
    seconds = 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]) if found else 0
    exact = len(kinds) == 1 and "Estimating duration" not in log
    return Stream(rate, channels, seconds, exact, kinds.count("Audio"))


def decode(
    path: PathLike, rate: int, channels: int, block: int
) -> Generator[NDArray[np.float32], None, bool]:
    """Blocks of samples x channels. Returns whether ffmpeg met damage."""
    command = _command(path, "error", "-ar", str(rate), "-ac", str(channels), "-f", "f32le")
    with contextlib.ExitStack() as stack:
        try:
            log = stack.enter_context(tempfile.TemporaryFile())
            # In a session of its own, Ctrl-C reaches only us. If we die, the pipe ends it.
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
            )
        except OSError as error:
            raise _not_started(path, error) from None
        stack.enter_context(process)
        stack.callback(process.kill)
        while (
            process.stdout
            and len(data := process.stdout.read(4 * channels * block)) >= 4 * channels
        ):
            count = len(data) // (4 * channels)
            yield np.frombuffer(data, "<f4", count * channels).reshape(count, channels).copy()
        failed = process.wait() != 0
        log.seek(0)
        # Browsers write uneven time stamps, at which only the writer of our pipe complains.
        return failed or any(not re.search(rb"monoton|Last message", line) for line in log)
