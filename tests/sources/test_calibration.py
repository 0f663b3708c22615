"""Learning key by key on a running stage."""

from pathlib import Path

import numpy as np
import pytest
from support import RATE, Rehearsal, melody, synthesise, wait_for

from pyonmf import Dictionary, PyonmfError
from pyonmf.child import Child
from pyonmf.dictionary.file import shipped_dictionary
from pyonmf.sources.calibration import Calibration
from pyonmf.stage.commands import obey

pytestmark = pytest.mark.slow


def command(stage, name, *values):
    return stage.jobs.ask(obey, stage, name, values).result(20)


def strike(rehearsal, key):
    audio, block = synthesise(melody([key], length_s=1.3), tail_s=0.2), rehearsal.audio.inputs[0]
    for at in range(0, len(audio) - len(block), len(block)):
        block[:] = audio[at : at + len(block)]
        rehearsal.audio.step()


def test_keys_are_asked_for_saved_beside_earlier_files_and_put_to_use(staged):
    Path("learned-1.npz").write_text("earlier")
    rehearsal = staged(listeners={"piano": {"lowest_key": 60, "highest_key": 72}})
    stage = rehearsal.stage

    def says(text):
        wait_for(lambda: text in stage.status()["learn"], 180)

    command(stage, "learn/start", 4)
    says("play C4 and hold it (1 of 4)")
    assert stage.muted
    with pytest.raises(PyonmfError, match="being learned"):
        obey(stage, "learn/start")
    strike(rehearsal, 62)
    says("sounded like D4")
    strike(rehearsal, 60)
    says("play E4")
    command(stage, "learn/skip")
    says("play G#4")
    strike(rehearsal, 68)
    says("play C5")
    command(stage, "learn/finish")
    says("saved learned-2.npz from 2 keys")
    assert Path("learned-1.npz").read_text() == "earlier" and not stage.muted
    assert stage.controls.changed() == {"piano": {"dictionary": "learned-2.npz"}}
    learned, shipped = Dictionary.load("learned-2.npz"), shipped_dictionary("struck")
    own = set(learned.pitches[~np.all(learned.templates == shipped.templates, axis=1)])
    assert {60, 68} <= own <= set(range(54, 75))


@pytest.mark.parametrize("method", ["rank-one", "exemplar"])
def test_what_was_heard_is_saved_when_the_audio_process_dies(method):
    audio = synthesise(melody([60], length_s=1.3)).tobytes()
    learner = Child("pyonmf.learn.calibration")
    learner.send([60, 63], RATE, method, ".")
    learner.send("", audio)
    learner.close(180)
    learned = Dictionary.load("learned-1.npz")
    assert learned.method == method and 60 in learned.pitches


@pytest.mark.parametrize(("wish", "outcome"), [("cancel", "cancelled"), ("finish", "no key")])
def test_with_no_key_nothing_is_saved_and_a_mute_stays(staged, wish, outcome):
    stage = staged().stage
    for name in ("mute", "learn/start", f"learn/{wish}"):
        command(stage, name)
    wait_for(lambda: not stage.context.service(Calibration).running, 180)
    assert outcome in stage.status()["learn"] and stage.muted and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["learn/start", "../x"], "no listener"),
        (["learn/start", "piano", 0], "1 to 12"),
        (["learn/skip"], "nothing is being learned"),
    ],
)
def test_a_refusal_says_why(words, message):
    with pytest.raises(PyonmfError, match=message):
        obey(Rehearsal().stage, words[0], words[1:])
