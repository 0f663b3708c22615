"""Every command of the README and docs/start.md, in order and as typed, but on our own ports."""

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
from support import PYONMF, RATE, ROOT, free_port, melody, sampled

pytestmark = pytest.mark.slow
EXTRAS = {"plot": "matplotlib", "evaluate": "mir_eval"}


def commands(page):
    """The lines that install pyonmf itself are run by .ci/run and .ci/wheel."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    lines = [line.strip() for block in blocks for line in block.strip().splitlines()]
    return [line for line in lines if not line.startswith("python3 -m venv")]


def hide(extras):
    lines = [f"sys.modules['{EXTRAS[extra]}'] = None" for extra in extras]
    Path("sitecustomize.py").write_text("\n".join(["import sys", *lines]))


@pytest.mark.usefixtures("pulseaudio")
@pytest.mark.parametrize("page", ["README.md", "docs/start.md"])
def test_every_command_works(start, clip, receiver, monkeypatch, page):
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=":")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    shutil.copy(clip, "take.wav")
    hide(missing := set(EXTRAS))

    def on_our_ports(text):
        text = re.sub(r"\b9000\b", str(receiver.port), text)
        return re.sub(r"\b(9001|8440)\b", lambda _: str(free_port()), text)

    assert len(commands(page)) >= 3
    for line in commands(page):
        program, *words = shlex.split(on_our_ports(line), comments=True)
        if program == "pip":
            missing -= set(re.findall(r"\w+", words[-1]))
            hide(missing)
            continue
        assert program == "pyonmf", line
        process = start(*PYONMF, *words)
        if "--live" in words:
            process.expect("play A0")
            soundfile.write("keys.wav", sampled(melody([21, 24], 2.5, 2, start_s=1)), RATE)
            subprocess.run(["paplay", "-d", "mic", "keys.wav"], check=True, timeout=60)
            process.expect("play D#1")
            process.send_signal(signal.SIGINT)
        elif words[0] in ("live", "run") and "--input-file" not in words:
            process.expect("listening to portaudio")
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
        assert process.finish() == 0, (line, process.lines)
        for path in Path().glob("examples/*.yaml") if words[0] == "init" else ():
            path.write_text(on_our_ports(path.read_text()))
