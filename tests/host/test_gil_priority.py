"""Threads that take the GIL often are raised while, and only while, the audio is real-time."""

import contextlib
import os
import sys
import threading

import pytest

from pyonmf.host.gil_priority import GilPriority

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it acts only on Linux")


@pytest.fixture
def start():
    done = threading.Event()
    threads = []

    def started(name):
        threads.append(threading.Thread(target=done.wait, name=name))
        threads[-1].start()
        return threads[-1].native_id

    yield started
    done.set()
    for thread in threads:
        thread.join()


def priority_of(thread):
    return os.sched_getparam(thread).sched_priority


def test_nothing_is_raised_above_an_ordinary_audio_thread(start):
    if any(priority_of(int(thread)) > 1 for thread in os.listdir("/proc/self/task")):
        pytest.skip("an earlier test has left a real-time thread")
    stage = start("pyonmf stage")
    with contextlib.closing(GilPriority()) as priority:
        priority.update()
        assert priority_of(stage) == priority_of(0) == 0


def test_brief_threads_are_raised_below_the_audio_and_put_back(start):
    audio = start("audio")
    try:
        os.sched_setscheduler(audio, os.SCHED_FIFO, os.sched_param(5))
    except PermissionError:
        pytest.skip("this user has no real-time priorities")
    brief = [0, start("pyonmf stage"), start("pyonmf route")]
    callback = start("pyonmf callback")
    with contextlib.closing(GilPriority()) as priority:
        priority.update()
        assert [priority_of(thread) for thread in brief] == [1, 1, 1]
        assert priority_of(audio) == 5
        assert priority_of(callback) == priority_of(start("pyonmf reload")) == 0
    assert [priority_of(thread) for thread in brief] == [0, 0, 0]
