"""pyonmf init"""

import os
from argparse import Namespace
from pathlib import Path

from pyonmf.io.files import atomic
from pyonmf.resources import shipped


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
    print(f"Try: pyonmf run {folder / 'improviser.yaml'} --input-file {folder / 'prelude.ogg'}")
