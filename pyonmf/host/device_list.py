"""Lists the outputs in a process of its own.

PortAudio finds a replugged device only when it is started anew, which ends all its streams.
"""

import contextlib

from pyonmf.child import Child, parent_pipe
from pyonmf.errors import PyonmfError
from pyonmf.host.devices import Device, portaudio_devices
from pyonmf.libraries import restart_portaudio


class OutputLister:
    def __init__(self) -> None:
        self._child = Child(__name__)

    def outputs(self) -> list[Device]:
        """Those that are plugged in now."""
        self._child.send()
        return list(self._child.receive() or ())

    def close(self) -> None:
        self._child.close()


def _serve() -> None:
    pipe = parent_pipe()
    for _ in pipe:
        outputs: list[Device] = []
        with contextlib.suppress(PyonmfError):
            restart_portaudio()
            outputs = portaudio_devices()[1]
        pipe.send(*outputs)


if __name__ == "__main__":
    _serve()
