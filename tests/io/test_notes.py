import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pretty_midi
import pytest
from support import RATE, melody, synthesise

from pyonmf import Note, PyonmfError
from pyonmf.engine.engine import Engine
from pyonmf.engine.inputs import Feeder
from pyonmf.events import pair_events
from pyonmf.io.files import atomic
from pyonmf.io.notes import read_notes, write_notes
from pyonmf.settings import DEFAULT_PRESET, preset_settings

TABLE = "start_time_s,end_time_s,pitch_midi,instrument\n0.5,1.25,69,flûte\n2,3,60,horn\n"
NOTES = [Note(0.5, 1.25, 69, instrument="flûte"), Note(2, 3, 60, instrument="horn")]


@pytest.mark.filterwarnings("ignore:.*not Unicode")
@pytest.mark.parametrize(
    "data",
    [
        *[
            TABLE.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman")
        ],
        TABLE.replace("\n", "\r\n").encode(),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        ("My labels\n\n" + TABLE.replace("\n2", "\n,,,\n\n2")).encode(),
        TABLE.replace("start_time_s", "Start Time (s)").replace("69", "A4").encode(),
        "0.5\t1.25\tflûte A4\n\\\t100\t900\n2,0\t3,0\t60 horn\n".encode(),
    ],
)
def test_labels_as_people_save_them(data):
    Path("labels.csv").write_bytes(data)
    assert read_notes("labels.csv") == NOTES


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,0.5,60,x", "ends before"),
        ("1,2,H9,x", "not a key"),
        ("0,5,1,5,60,x", "semicolons"),
        ("nan,2,60,x", "number"),
        ("#N/A,2,60,x", "number"),
    ],
)
def test_a_bad_row_names_its_line(row, cause):
    Path("labels.csv").write_text(TABLE + row, "utf-8")
    with pytest.raises(PyonmfError, match=f"line 4: .*{cause}"):
        read_notes("labels.csv")


@pytest.mark.parametrize("suffix", ["csv", "json", "mid"])
@pytest.mark.parametrize("name", ["=1+1", "Flûte 笛", 'a,"b"', "'tis"])
def test_names_stay_text(suffix, name):
    write_notes(f"n.{suffix}", [replace(NOTES[0], instrument=name)])
    assert read_notes(f"n.{suffix}") == [replace(NOTES[0], instrument=name)]
    if suffix == "csv":
        assert not list(csv.reader(Path("n.csv").read_text("utf-8").splitlines()))[1][
            -1
        ].startswith("=")


@pytest.fixture(scope="module")
def half_hour():
    """One note a minute, transcribed from audio at an awkward rate."""
    rate, note = RATE + 1, synthesise(melody([60]), RATE + 1)
    minute = np.pad(note, (0, 60 * rate - len(note)))
    feeder = Feeder(Engine(rate, preset_settings(DEFAULT_PRESET), None))
    return pair_events(feeder.events([(minute, None)] * 30))


@pytest.mark.parametrize("tempo", [120, 47.3, 200])
def test_the_last_minute_is_as_well_aligned_as_the_first(half_hour, tempo):
    write_notes("take.mid", half_hour, tempo)
    read = pretty_midi.PrettyMIDI("take.mid")
    assert read.get_tempo_changes()[1] == pytest.approx([tempo], abs=0.01)
    starts = [note.start for note in read.instruments[0].notes]
    np.testing.assert_allclose(starts, 0.3 + 60 * np.arange(30), atol=0.015)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    Path("kept").write_text("old")
    with pytest.raises(RuntimeError), atomic("kept") as file:
        file.write(b"new")
        raise RuntimeError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
