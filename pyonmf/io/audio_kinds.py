"""Which files are audio, by their name or else by how they begin."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from pyonmf.errors import PyonmfWarning

SUFFIXES = (
    *(".wav", ".wave", ".rf64", ".w64", ".bwf", ".aif", ".aiff", ".aifc", ".caf", ".au", ".snd"),
    *(".flac", ".ogg", ".oga", ".opus", ".spx", ".mp3", ".mp2", ".mpga", ".wv", ".ape", ".tta"),
    *(".m4a", ".m4b", ".m4r", ".aac", ".3gp", ".3gpp", ".3g2", ".3ga", ".amr", ".wma", ".ac3"),
    *(".mp4", ".m4v", ".mov", ".qta", ".webm", ".weba", ".mka", ".mkv", ".avi", ".wmv", ".flv"),
    *(".ogv", ".mpg", ".mpeg", ".mts", ".m2ts", ".dsf"),
)
# What lies beside recordings, and is plainly not one.
_COMPANIONS = (
    *(".mid", ".midi", ".csv", ".tsv", ".json", ".txt", ".md", ".pdf", ".yaml", ".yml", ".npz"),
    *(".xml", ".musicxml", ".mxl", ".sfz", ".png", ".jpg", ".jpeg", ".heic", ".svg", ".ini"),
    *(".db", ".asd", ".reapeaks", ".pkf"),
)
_BEGINNINGS = {
    "WAV": rb"(RIF[FX]|RF64|BW64)....WAVE|riff",
    "AIFF": rb"FORM....AIF",
    "CAF": rb"caff",
    "AU": rb"\.snd",
    "FLAC": rb"fLaC",
    "Ogg": rb"OggS",
    "M4A, MP4 or MOV": rb"....(ftyp(?!hei|mif|avif)|moov|mdat|wide)",
    "WebM or Matroska": rb"\x1a\x45\xdf\xa3",
    "AAC": rb"\xff[\xf0\xf1\xf8\xf9]",
    "WMA": rb"\x30\x26\xb2\x75",
    "AMR": rb"#!AMR",
    "WavPack": rb"wvpk",
    "Monkey's Audio": rb"MAC ",
    "video": rb"RIFF....AVI |FLV\x01|\0\0\x01\xba|(....)?G.{187}(....)?G.{187}(....)?G",
    "MP3": rb"ID3[\2-\4]|\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]",
}
HEAD_BYTES = 400


def kind_of(head: bytes) -> str | None:
    """The name of the format that begins with these bytes."""
    kinds = (kind for kind, start in _BEGINNINGS.items() if re.match(start, head, re.DOTALL))
    return next(kinds, None)


def _begins_as_audio(path: Path) -> bool:
    try:
        with open(path, "rb") as file:
            return kind_of(file.read(HEAD_BYTES)) is not None
    except OSError:
        return False


def audio_among(paths: Iterable[Path], *, quiet: bool = False) -> list[Path]:
    """The audio among one folder's entries. A warning names files of unknown kinds."""
    found, unknown = [], []
    for path in sorted(paths):
        suffix = path.suffix.lower()
        if path.name.startswith(".") or suffix in _COMPANIONS or path.is_dir():
            continue
        if suffix in SUFFIXES or (path.is_file() and _begins_as_audio(path)):
            found.append(path)
        elif not path.name.upper().startswith(("README", "LICEN", "COPYING")):
            unknown.append(path)
    if unknown and not quiet:
        names = ", ".join(path.name for path in unknown[:5])
        more = f" and {len(unknown) - 5} more" if len(unknown) > 5 else ""
        message = f"{unknown[0].parent}: passed over as not audio: {names}{more}"
        warnings.warn(message, PyonmfWarning, stacklevel=2)
    return found
