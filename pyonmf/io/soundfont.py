"""Rendering through a SoundFont, with the fluidsynth program."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from pyonmf.errors import PyonmfError
from pyonmf.events import Note
from pyonmf.io.files import PathLike, open_input
from pyonmf.io.midi import write_midi


@contextmanager
def rendered(
    notes: Sequence[Note], soundfont: PathLike, rate: int, programs: Mapping[str, int] | None = None
) -> Iterator[Path]:
    """A temporary stereo WAV file of the notes, with no reverberation."""
    with open_input(soundfont) as file:
        if file.read(12)[8:] != b"sfbk":
            raise PyonmfError(f"{soundfont}: not a SoundFont: give a .sf2 or .sf3 file")
    program = shutil.which("fluidsynth")
    if not program:
        raise PyonmfError(f"{soundfont}: playing a SoundFont needs fluidsynth: install it")
    with tempfile.TemporaryDirectory() as folder:
        midi, sound = Path(folder, "notes.mid"), Path(folder, "notes.wav")
        write_midi(midi, notes, programs=programs)
        options = ["-ni", "-R", "0", "-C", "0", "-g", "0.5", "-O", "float", "-r", str(rate)]
        command = [program, *options, "-F", str(sound), os.path.abspath(soundfont), str(midi)]
        result = subprocess.run(command, capture_output=True, check=False)
        if result.returncode or b"Failed to load" in result.stderr or not sound.exists():
            raise PyonmfError(f"{soundfont}: fluidsynth could not play it: try another SoundFont")
        yield sound
