"""The process that learns a piano for a running performance: see sources/calibration.py.

It reads an order, then audio in pieces, and answers each with what it wants to hear next.
"""

import contextlib
import itertools
from pathlib import Path

import numpy as np

from pyonmf.child import Pipe, parent_pipe
from pyonmf.dictionary.file import Dictionary
from pyonmf.errors import PyonmfError, reason
from pyonmf.events import key_name
from pyonmf.io.files import check_output
from pyonmf.learn.exemplar import learn_exemplars
from pyonmf.learn.keys import learn_templates
from pyonmf.learn.samples import Sample, tuned
from pyonmf.learn.soundcheck import SoundCheck


def _hear(pipe: Pipe, keys: list[int], rate: int) -> list[Sample]:
    samples: list[Sample] = []
    said: list[str] = []
    for number, key in enumerate(keys, 1):
        check = SoundCheck([key], rate, said.append)
        request = ""
        prompt = said.pop()
        while not (check.done or request):
            remarks = [line for line in said if line != prompt]
            text = f"play {key_name(key)} and hold it ({number} of {len(keys)})"
            heard = [sample.pitch for sample in samples]
            pipe.send("progress", key, heard, text, "".join(remarks[-1:]))
            # What has been heard is saved even if the stage has gone.
            request, data = pipe.receive() or ("finish", b"")
            check.hear(np.frombuffer(data, np.float32))
        samples += check.samples
        if request not in ("", "skip"):
            break
        said[:] = [] if check.samples or request else said[-1:]  # why it gave up on this key
    return samples


def _save(dictionary: Dictionary, folder: Path) -> Path:
    """Under the first name that is free."""
    for number in itertools.count(1):
        with contextlib.suppress(FileExistsError):
            (path := folder / f"learned-{number}.npz").touch(exist_ok=False)
            break
    try:
        dictionary.save(path)
    except PyonmfError:
        path.unlink()
        raise
    return path


def _learn(pipe: Pipe, keys: list[int], rate: int, method: str, folder: str) -> Path:
    check_output(Path(folder, "learned.npz"))
    if not (samples := _hear(pipe, keys, rate)):
        raise PyonmfError("no key was heard, so nothing is saved: check the input's level")
    pipe.send("progress", 0, [sample.pitch for sample in samples], "computing the dictionary", "")
    if method == "exemplar":
        return _save(learn_exemplars(tuned(samples), lambda _: None), Path(folder))
    return _save(learn_templates(tuned(samples), method, lambda _: None), Path(folder))


def main() -> None:
    pipe = parent_pipe()
    try:
        if order := pipe.receive():
            pipe.send("saved", str(_learn(pipe, *order)))
    except (PyonmfError, OSError) as error:
        pipe.send("error", reason(error))


if __name__ == "__main__":
    main()
