"""Every command of the README, docs/start.md and the walks, as typed, but on our own ports."""

import re
import shlex
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
import soundfile
from sound_servers import pulseaudio  # noqa: F401
from support import PYONMF, RATE, ROOT, assert_alternating, free_port, melody, sampled

pytestmark = pytest.mark.slow
EXTRAS = {"plot": "matplotlib", "notation": "verovio", "evaluate": "mir_eval"}


def commands(page):
    """The lines that install pyonmf itself are run by .ci/run and .ci/wheel."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    lines = [line.strip() for block in blocks for line in block.strip().splitlines()]
    return [line for line in lines if not line.startswith("python3 -m venv")]


def hide(extras):
    lines = [f"sys.modules['{EXTRAS[extra]}'] = None" for extra in extras]
    Path("sitecustomize.py").write_text("\n".join(["import sys", *lines]))


def on_our_ports(text, receiver):
    text = re.sub(r"\b9000\b", str(receiver.port), text)
    return re.sub(r"\b(9001|8440)\b", lambda _: str(free_port()), text)


@pytest.fixture
def walk(start, clip, receiver, monkeypatch, pulseaudio):  # noqa: F811
    """Saves a page's set-ups and runs its commands. Gives all that they printed."""
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=":")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    shutil.copy(clip, "take.wav")

    def run(line):
        program, *words = shlex.split(on_our_ports(line, receiver), comments=True)
        assert program == "pyonmf", line
        is_live = words[0] in ("live", "run", "accompany") and "--check" not in words
        player = words[0] == "doctor" and start("pacat", "-d", "mic", "/dev/urandom")
        process = start(*PYONMF, *words)
        if "--live" in words:
            process.expect("play A0")
            soundfile.write("keys.wav", sampled(melody([21, 24], 2.5, 2, start_s=1)), RATE)
            subprocess.run(["paplay", "-d", "mic", "keys.wav"], check=True, timeout=60)
            process.expect("play D#1")
            process.send_signal(signal.SIGINT)
        elif is_live and "--input-file" not in words:
            process.expect("listening to portaudio")
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
        code = process.finish()
        if player:  # on a busy machine no block size is safe, and it is right to say so
            player.kill()
            failures = {text.split()[1] for text in process.lines if text.startswith("FAILED")}
            assert failures <= {"block:"} and code == len(failures), process.lines
        else:
            assert code == 0, (line, process.lines)
        for path in Path().glob("examples/*.yaml") if words[0] == "init" else ():
            path.write_text(on_our_ports(path.read_text(), receiver))
        return process.lines

    def run_page(page):
        hide(missing := set(EXTRAS))
        text = (ROOT / page).read_text()
        for name, setup in re.findall(r"```yaml\n# (\S+)\n(.*?)```", text, re.DOTALL):
            Path(name).write_text(on_our_ports(setup, receiver))
        assert len(commands(page)) >= 3
        printed = []
        for line in commands(page):
            if line.startswith("pip "):
                missing -= set(re.findall(r"\w+", line.split()[-1]))
                hide(missing)
            else:
                printed += run(line)
        return "\n".join(printed)

    return run_page


@pytest.mark.parametrize("page", ["README.md", "docs/start.md"])
def test_every_command_works(walk, page):
    assert "listening to portaudio" in walk(page)


def test_the_walk_to_max_and_pd_sends_the_preludes_notes(walk, receiver):
    walk("docs/walk-notes.md")
    assert [pitch for pitch, velocity, _ in receiver.notes if velocity][:5] == [60, 64, 67, 72, 76]
    assert_alternating(receiver.notes)


def test_the_walk_of_the_improviser_answers_after_the_flutes_end(walk):
    walk("docs/walk-improvise.md")
    flute_s = soundfile.info("examples/duet.ogg").duration
    for name in ("duet.wav", "dialogue.1.wav"):
        sound, rate = soundfile.read(name)
        assert sound[round((flute_s + 0.5) * rate) :].std() > 0.005


def test_the_walk_with_a_score_fires_its_cues(walk):
    printed = walk("docs/walk-score.md")
    assert "2 of 2 cues fired" in printed and "scene: glowing" in printed
    sound, rate = soundfile.read("takes/piece.1.wav")
    assert sound[: 3 * rate].std() > 0.001  # the piano's introduction
