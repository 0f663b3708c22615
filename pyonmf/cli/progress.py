"""Progress on the terminal."""

import itertools
import sys
from typing import Any

from tqdm import tqdm

from pyonmf.cli.main import say
from pyonmf.engine.inputs import Blocks
from pyonmf.engine.jit import on_compile
from pyonmf.io.audio import AudioFile


def announce_compiling() -> None:
    """One line, and on a terminal a row of dots that grows, and goes when the work is done."""
    steps = itertools.count()

    def tell(working: bool) -> None:
        step = next(steps)
        if not step:
            say("compiling for this processor; later starts will be quick")
        if sys.stderr.isatty():
            print(
                "\r" + ("." * (step % 70) * working).ljust(70),
                end="\r",
                file=sys.stderr,
                flush=True,
            )

    on_compile(tell)


def bar(*items: Any, shown: bool = True, **options: Any) -> Any:
    """Shown only on a terminal."""
    return tqdm(*items, disable=None if shown else True, leave=False, **options)


def with_bar(file: AudioFile, blocks: Blocks, shown: bool = True) -> Blocks:
    form = "{percentage:3.0f}% |{bar}| {remaining} left"
    with bar(shown=shown, total=file.frames, bar_format=form) as progress:
        for block, speakers in blocks:
            yield block, speakers
            progress.update(len(block))
