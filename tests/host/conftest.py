import gc

import pytest
from support import RATE

from pyonmf.host.notein import pyo


@pytest.fixture
def server(request):
    """One that is stepped by hand, in blocks of the test module's BLOCK."""
    server = pyo.Server(
        RATE, buffersize=request.module.BLOCK, duplex=0, audio="manual", verbosity=0
    )
    server.deactivateMidi()
    yield server.boot().start()
    server.stop()
    gc.collect()
    server.shutdown()
