"""The check of the user's machine, on virtual devices."""

import re
import socket
from pathlib import Path

import numpy as np
import pytest
from sound_servers import pactl, pulseaudio  # noqa: F401
from support import PRELUDE_SCORE, PYONMF, wait_for

from pyonmf import Setup
from pyonmf.cli import doctor
from pyonmf.cli.main import main
from pyonmf.doctor.ports import check_midi, check_network
from pyonmf.doctor.report import without_folders
from pyonmf.doctor.results import Trial, recommended
from pyonmf.doctor.trials import delay_of

pytestmark = pytest.mark.slow


@pytest.fixture
def examine(capsys, monkeypatch):
    """Gives what is printed before the report, and the report."""
    monkeypatch.setattr(doctor, "_TRIAL_S", 0.5)
    monkeypatch.setattr(doctor, "_BLOCKS", (512, 256))

    def run(*arguments):
        code = main(["doctor", *map(str, arguments)])
        findings, _, report = capsys.readouterr().out.partition("```")
        assert code == ("FAILED" in findings)
        return findings, report

    return run


@pytest.mark.parametrize(
    ("results", "best"),
    [
        ({512: (0, 0.1), 256: (0, 0.3), 128: (0, 0.6), 64: (3, 0.9)}, 256),
        ({512: (0, 0.1), 256: (1, 0.3), 128: (0, 0.4)}, 512),
        ({512: (2, 0.1), 256: (0, 0.3)}, 256),
        ({512: (2, 0.1), 256: (0, 0.7)}, None),
    ],
)
def test_the_smallest_safe_block_is_recommended(results, best):
    trials = [Trial("portaudio", 48000, size, *one, 0, 0.1, False) for size, one in results.items()]
    assert getattr(recommended(trials), "block", None) == best


def test_a_delay_is_found_under_noise_and_before_a_louder_echo():
    rng = np.random.default_rng(0)
    sent, noise = np.append(rng.normal(size=8000), np.zeros(16000)), rng.normal(size=24000)
    assert delay_of(sent, 0.4 * np.roll(sent, 777) - 0.5 * np.roll(sent, 1500) + noise) == 777
    assert delay_of(sent, noise) is None and delay_of(sent, 0 * noise) is None


def test_a_report_names_no_folder():
    text = r"C:\Users\Ann Lee\show\a.yaml, line 3: /home/ann/My Music/b.mid: x; ann/c.wav; 1/2"
    assert without_folders(text, [Path("ann/c.wav")]) == "a.yaml, line 3: b.mid: x; c.wav; 1/2"


def test_a_port_in_use_is_a_failure_with_its_remedy():
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        osc, control = check_network(Setup({"control": {"port": taken.getsockname()[1]}}))
    assert osc.verdict == "ok" and control.verdict == "FAILED"
    assert control.text.endswith("choose another control port")


def test_a_note_goes_round_through_midi_and_a_missing_port_is_named(jackd):
    note, route = check_midi(Setup({"routes": {"synth": {"midi": "Nord"}}}))
    assert note.verdict == "ok" and "came round" in note.text
    assert route.verdict == "note" and "no port is named 'Nord'" in route.text


def test_a_mistake_in_the_set_up_is_reported_without_its_folder(examine, tmp_path):
    Path("s.yaml").write_text(f"version: 1\nscore: {{file: {tmp_path}/gone.mid}}")
    findings, report = examine(tmp_path / "s.yaml")
    assert str(tmp_path) in findings and "FAILED  set-up: s.yaml, line 2" in report
    assert "gone.mid" in report and tmp_path.name not in report


def test_it_tries_block_sizes_and_measures_the_delay(examine, pulseaudio):  # noqa: F811
    assert pactl("set-default-source", "spk.monitor")
    findings, report = examine("--delay")
    assert "audio: portaudio at 4" in report and "512 frames" in report and "256 frames" in report
    assert "input: digital silence" in findings  # so the trials made no sound
    assert 5 < float(re.search(r"delay: ([\d.]+) ms", findings)[1]) < 1000


def test_after_it_a_start_compiles_nothing(examine, start, jackd, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    Path("s.yaml").write_text(
        f"version: 1\naudio: {{driver: jack}}\nscore: {{file: {PRELUDE_SCORE}}}\n"
        "listeners: {piano: {preset: fast}}\nimprovisers: {echo: {}}\n"
        "routes: {sound: {synth: pad}, take: {record: take.mid}}"
    )
    findings, _ = examine("s.yaml")
    assert "jack at 48000 Hz" in findings and not Path("take.mid").exists()
    compiled = sorted(Path("cache").rglob("*"))
    node = start(*PYONMF, "run", "s.yaml")
    node.expect("listening")
    wait_for(Path("take.mid").exists)
    node.terminate()
    assert node.finish() == 0 and not node.saw("compiling")
    assert len(compiled) > 5 and sorted(Path("cache").rglob("*")) == compiled
