"""Damaged and oversized files: a result or one clear refusal, soon and in little memory."""

import random
import subprocess
import sys
import zipfile
from pathlib import Path

import mido
import pytest
from support import FIXTURES, PRELUDE_SCORE, PYONMF, prelude_notes

from pyonmf import Dictionary, PyonmfError, Setup
from pyonmf.io.audio import read_audio
from pyonmf.io.notes import read_notes, write_notes
from pyonmf.io.score import read_score

READERS = {
    "n.csv": read_notes,
    "n.json": read_notes,
    "n.mid": read_notes,
    "prelude.mid": read_score,
    "dictionary-v1.npz": Dictionary.load,
    "setup-v1.yaml": Setup.load,
    "clip.wav": read_audio,
}


@pytest.mark.filterwarnings("ignore::pyonmf.errors.PyonmfWarning")
@pytest.mark.parametrize("name", READERS)
def test_damage_is_read_or_refused_in_one_line(name, clip):
    for source in (*FIXTURES.iterdir(), PRELUDE_SCORE):
        Path(source.name).write_bytes(source.read_bytes())
    if name.startswith("n."):
        write_notes(name, prelude_notes()[:6])
    rng, whole, refused = random.Random(name), Path(name).read_bytes()[:20000], 0
    for _ in range(200):
        data = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(48 if name == "clip.wav" else len(data))
            noise = rng.choice(
                [rng.randbytes(1), b"", b"\xff\x7f", b"[", b": ", b"\n", b"-", b"9e99"]
            )
            data[at : at + rng.choice([len(noise), 1, 4])] = noise
        Path(name).write_bytes(data)
        try:
            READERS[name](name)
        except PyonmfError as error:
            assert name in str(error) and "\n" not in str(error)
            refused += 1
    assert refused


def bomb(name, member):
    archive = zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open(member, "w", force_zip64=True) as file:
        for _ in range(1100 if name.endswith("npz") else 40):
            file.write(bytes(1 << 20))


def endless_score():
    notes = [mido.Message("note_on", note=60), mido.Message("note_off", note=60, time=2**27)]
    mido.MidiFile(ticks_per_beat=1, tracks=[mido.MidiTrack(notes)]).save("s.mid")


LAUGHS = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}x]\n" for i in range(12)
)
TOO_MUCH = {
    "dictionary": (
        lambda: bomb("d.npz", "header.npy"),
        "transcribe clip.wav -o o.mid --dictionary d.npz",
    ),
    "mxl": (lambda: bomb("s.mxl", "s.xml"), "follow s.mxl clip.wav -o o.csv"),
    "long score": (endless_score, "follow s.mid clip.wav -o o.csv"),
    "large score": (
        lambda: Path("s.mid").write_bytes(bytes(9 << 20)),
        "follow s.mid clip.wav -o o.csv",
    ),
    "aliases": (lambda: Path("s.yaml").write_text(LAUGHS), "run --check s.yaml"),
    "cycle": (lambda: Path("s.yaml").write_text("a: &a [*a]"), "run --check s.yaml"),
    "nesting": (lambda: Path("s.yaml").write_text("[" * 500_000), "run --check s.yaml"),
    "large set-up": (lambda: Path("s.yaml").write_text("#" * (2 << 20)), "run --check s.yaml"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
@pytest.mark.parametrize("case", TOO_MUCH)
def test_limits_hold_under_a_cap_on_memory_and_time(case, clip):
    make, command = TOO_MUCH[case]
    make()
    capped = ["sh", "-c", 'ulimit -d 600000 && ulimit -t 20 && exec "$@"', "sh", *PYONMF]
    result = subprocess.run([*capped, *command.split()], capture_output=True, text=True)
    assert result.returncode == 1 and "limit" in result.stderr and result.stderr.count("\n") == 1
