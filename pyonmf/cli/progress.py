"""Progress on the terminal."""

from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from pyonmf.arrays import Array
from pyonmf.cli.main import say
from pyonmf.engine.inputs import Blocks
from pyonmf.engine.jit import on_first_compile
from pyonmf.io.audio import AudioFile


def announce_compiling() -> None:
    on_first_compile(lambda: say("compiling for this processor; later starts will be quick"))


def bar(*items: Any, shown: bool = True, **options: Any) -> Any:
    """Shown only on a terminal."""
    return tqdm(*items, disable=None if shown else True, leave=False, **options)


def with_bar(file: AudioFile, blocks: Blocks, shown: bool = True) -> Blocks:
    form = "{percentage:3.0f}% |{bar}| {remaining} left"
    with bar(shown=shown, total=file.frames, bar_format=form) as progress:
        for block, speakers in blocks:
            yield block, speakers
            progress.update(len(block))


def blocks_with_bar(file: AudioFile, shown: bool = True) -> Iterator[Array]:
    form = "{percentage:3.0f}% |{bar}| {remaining} left"
    with bar(shown=shown, total=file.frames, bar_format=form) as progress:
        for block in file.blocks():
            yield block
            progress.update(len(block))
