"""Finds a General MIDI SoundFont among the system's, or in an installed MuseScore."""

import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.io.files import PathLike
from pyonmf.sampler.soundfont import SoundFont, open_soundfont

FALLBACK_SYNTH = "keys"

_GENERAL_MIDI = "gm"  # the name that asks for one
_SUFFIXES = (".sf2", ".sf3")

# Within the user's folders or the system's, these go first. default.sf2 is the system's choice.
_PREFERRED = ("default", "musescore_general", "ms basic", "generaluser", "fluidr3")


def _user_folders() -> list[Path]:
    home = Path(os.path.expanduser("~"))
    if sys.platform == "darwin":
        own = [home / "Library/Audio/Sounds/Banks"]
    elif sys.platform == "win32":
        own = []
    else:
        data = Path(os.environ.get("XDG_DATA_HOME") or home / ".local/share")
        own = [data / "soundfonts", data / "sounds/sf2", data / "sounds/sf3"]
    return [home / "SoundFonts", *own, *_matches(home, "Documents/MuseScore*/Sound[Ff]onts")]


def _system_folders() -> list[Path]:
    home = Path(os.path.expanduser("~"))
    if sys.platform == "win32":
        roots = [
            Path(os.environ.get(name, "C:/")) for name in ("ProgramFiles", "ProgramFiles(x86)")
        ]
        musescore = [folder for root in roots for folder in _matches(root, "MuseScore*/sound")]
        return [*musescore, Path(os.environ.get("SYSTEMDRIVE", "C:") + "/soundfonts")]
    if sys.platform == "darwin":
        inside = "MuseScore*.app/Contents/Resources/sound"
        return [
            *_matches(Path("/Applications"), inside),
            *_matches(home / "Applications", inside),
            Path("/Library/Audio/Sounds/Banks"),
            Path("/opt/homebrew/share/soundfonts"),
            Path("/usr/local/share/soundfonts"),
        ]
    shares = (os.environ.get("XDG_DATA_DIRS") or "/usr/local/share:/usr/share").split(":")
    flatpak = "flatpak/app/org.musescore.MuseScore/current/active/files/share"
    shares += [f"/var/lib/{flatpak}", f"{home}/.local/share/{flatpak}"]
    shares += ["/snap/musescore/current/usr/share"]
    inside_shares = ("soundfonts", "sounds/sf2", "sounds/sf3", "mscore*/sound")
    return [
        one for share in shares for inside in inside_shares for one in _matches(Path(share), inside)
    ]


def _matches(folder: Path, pattern: str) -> list[Path]:
    """The newest version first."""
    try:
        return sorted(folder.glob(pattern), reverse=True)
    except OSError:
        return []


def _rank(path: Path) -> tuple[int, str]:
    name = path.name.casefold()
    places = (place for place, start in enumerate(_PREFERRED) if name.startswith(start))
    return next(places, len(_PREFERRED)), name


def _candidates() -> Iterator[Path]:
    for folders in (_user_folders(), _system_folders()):
        files = [path for folder in folders for path in _matches(folder, "*")]
        yield from sorted((path for path in files if path.suffix.lower() in _SUFFIXES), key=_rank)


def find_general_midi() -> SoundFont | None:
    """The first that is sound and has all 128 programs. The user's own go before the system's."""
    for path in _candidates():
        try:
            font = open_soundfont(path)
        except PyonmfError:
            continue
        if font.is_general_midi:
            return font
    return None


def none_found() -> str:
    """Where to get one."""
    package = "the package fluid-soundfont-gm, or " if sys.platform == "linux" else ""
    return (
        f"there is no General MIDI SoundFont: install {package}MuseScore (musescore.org), "
        "or put one in a folder SoundFonts in your home folder"
    )


def names_soundfont(text: str) -> bool:
    """Whatever looks like a file's name counts, so that a wrong file is refused as such."""
    return is_general_midi(text) or Path(text).stem != text


def is_general_midi(name: PathLike) -> bool:
    return str(name).lower() == _GENERAL_MIDI


def choose_soundfont(name: PathLike) -> SoundFont | None:
    """By its path, or gm. None, with a warning, if gm finds none: play FALLBACK_SYNTH then."""
    if not is_general_midi(name):
        return open_soundfont(os.path.expanduser(name))
    if not (font := find_general_midi()):
        warnings.warn(f"{none_found()}. Until then it plays on {FALLBACK_SYNTH}", PyonmfWarning, 2)
    return font
