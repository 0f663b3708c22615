import contextlib
import os
import subprocess
import threading

import pytest
import soundfile
from sound_servers import jackd  # noqa: F401
from support import PRELUDE, ROOT, Process, Receiver, Rehearsal

from pyonmf.cli.main import main
from pyonmf.io.audio import read_audio

SLOW = ("cli/", "host/", "learn/", "page/", "io/test_hostile.py")


def pytest_collection_modifyitems(items):
    """So that -m "not slow" leaves out all that starts programs, learns or fuzzes at length."""
    for item in items:
        path = item.path.relative_to(ROOT / "tests").as_posix()
        if path.startswith(SLOW) or "start" in item.fixturenames:
            item.add_marker("slow")


@pytest.fixture(autouse=True)
def _isolated(monkeypatch, tmp_path):
    """No test writes into the checkout, or finds a JACK server that it did not start."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("JACK_DEFAULT_SERVER", f"pyonmf-test-{os.getpid()}")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / ".state"))  # the page's token
    monkeypatch.setenv("JACK_NO_START_SERVER", "1")
    monkeypatch.setenv("JACK_NO_AUDIO_RESERVATION", "1")


@pytest.fixture(scope="session")
def prelude():
    return read_audio(PRELUDE)


@pytest.fixture
def clip(prelude, tmp_path):
    """The prelude's first 12 notes, cut off while some sound."""
    audio, rate = prelude
    soundfile.write(tmp_path / "clip.wav", audio[: round(2.4 * rate)], rate)
    return tmp_path / "clip.wav"


@pytest.fixture
def receiver():
    target = Receiver()
    yield target
    target.close()


@pytest.fixture
def start():
    """Starts programs, and ends them after the test."""
    processes = []

    def starter(*command, **options):
        processes.append(Process(*command, **options))
        return processes[-1]

    starter.processes = processes
    yield starter
    for process in reversed(processes):
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@pytest.fixture
def cli(capsys):
    """Runs a command that must succeed, and gives what it printed."""

    def run(*arguments):
        code = main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert code == 0, printed.err
        return printed.out

    return run


@pytest.fixture
def refusal(capsys):
    """Runs a command that must fail with one line, and gives that line."""

    def run(*arguments):
        assert main(list(map(str, arguments))) == 1
        (line,) = (x for x in capsys.readouterr().err.splitlines() if "compiling" not in x)
        return line

    return run


@pytest.fixture
def staged():
    """Makes a Rehearsal whose stage works on a thread as in a concert."""
    done, threads = threading.Event(), []

    def make(**description):
        rehearsal = Rehearsal(**description)
        stage = rehearsal.stage

        def work():
            while not done.is_set():
                stage.work(0.01)

        threads.append(threading.Thread(target=work, daemon=True))
        threads[-1].start()
        return rehearsal

    with contextlib.ExitStack() as stack:
        stack.callback(lambda: [thread.join() for thread in threads])
        stack.callback(done.set)
        yield make
