"""pyonmf init"""

import os
import shlex
import subprocess
from argparse import Namespace
from pathlib import Path

from pyonmf.io.files import atomic
from pyonmf.resources import shipped


def _typed(path: Path) -> str:
    """As this system's shell needs it."""
    return subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(str(path))


def init(arguments: Namespace) -> None:
    folder, patches = Path(arguments.folder), shipped("patches")
    for source in sorted(patches.rglob("*")):
        if source.is_file() and "__pycache__" not in source.parts:
            target = folder / source.relative_to(patches)
            if os.path.lexists(target):
                print(f"kept your {target}")
                continue
            with atomic(target) as file:
                file.write(source.read_bytes())
            print(f"wrote {target}")
    clip, take = _typed(folder / "prelude.ogg"), folder / "takes" / "improvisation.mid"
    print(f"Try: pyonmf run {_typed(folder / 'improviser.yaml')} --input-file {clip}")
    print(f"  A partner accompanies the clip, and then it is answered. All is kept in {take}.")
    print(f"With no sound card: python {_typed(folder / 'improviser.py')} {clip}")
    print("  That writes such a duet to improviser.wav.")
    score = _typed(folder / "duet.musicxml")
    print(f"Or: pyonmf accompany {score} --part flute --input-file {_typed(folder / 'duet.ogg')}")
    print("  A piano follows a flute through its rubato, a fermata and a late entry.")
    print(f"For a wind player or a singer: pyonmf run {_typed(folder / 'wind.yaml')}")
    print("  It answers you with your own sound.")
