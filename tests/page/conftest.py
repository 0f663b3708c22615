import contextlib
import socket
import threading

import numpy as np
import pytest
from support import RATE, Rehearsal


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def staged():
    """Makes a Rehearsal with a real listener, whose stage works on a thread as in a concert."""
    done, threads = threading.Event(), []

    def make(**description):
        rehearsal = Rehearsal(**description)
        rehearsal.block, stage = np.zeros(441, np.float32), rehearsal.stage
        for name in stage.setup.listeners:
            stage.add_listener(name, RATE, rehearsal.block)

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
