"""The process that learns a piano for a running performance: see stage/lesson.py.

It reads an order, then audio in pieces, and answers each with what it wants to hear next.
"""

import contextlib
import itertools
import json
import os
import sys
from pathlib import Path

import numpy as np

from pyonmf.dictionary.file import Dictionary
from pyonmf.errors import PyonmfError, reason
from pyonmf.events import key_name
from pyonmf.io.files import check_output
from pyonmf.learn.exemplar import learn_exemplars
from pyonmf.learn.keys import learn_templates
from pyonmf.learn.samples import Sample, tuned
from pyonmf.learn.soundcheck import SoundCheck


def _say(**answer: object) -> None:
    with contextlib.suppress(OSError):  # what has been heard is saved even if the stage has gone
        os.write(1, json.dumps(answer).encode() + b"\n")


def _hear(keys: list[int], rate: int) -> list[Sample]:
    samples: list[Sample] = []
    said: list[str] = []
    for number, key in enumerate(keys, 1):
        check, wish = SoundCheck([key], rate, said.append), ""
        prompt = said.pop()
        while not (check.done or wish):
            remarks = [line for line in said if line != prompt]
            text = f"play {key_name(key)} and hold it ({number} of {len(keys)})"
            _say(key=key, heard=[s.pitch for s in samples], text=text, remark="".join(remarks[-1:]))
            line = sys.stdin.buffer.readline()
            wish, size = json.loads(line) if line.endswith(b"\n") else ("finish", 0)
            data = sys.stdin.buffer.read(size)
            check.hear(np.frombuffer(data, np.float32, len(data) // 4))
        samples += check.samples
        if wish not in ("", "skip"):
            break
        said[:] = [] if check.samples or wish else said[-1:]  # why it gave up on this key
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


def _learn(keys: list[int], rate: int, method: str, folder: str) -> Path:
    check_output(Path(folder, "learned.npz"))
    if not (samples := _hear(keys, rate)):
        raise PyonmfError("no key was heard, so nothing is saved: check the input's level")
    _say(key=0, heard=[s.pitch for s in samples], text="computing the dictionary", remark="")
    if method == "exemplar":
        return _save(learn_exemplars(tuned(samples), lambda _: None), Path(folder))
    return _save(learn_templates(tuned(samples), method, lambda _: None), Path(folder))


if __name__ == "__main__":
    try:
        _say(saved=str(_learn(**json.loads(sys.stdin.buffer.readline()))))
    except (PyonmfError, OSError) as error:
        _say(error=reason(error))
