"""A process that works for the stage, so that the work cannot take the audio thread's GIL."""

import contextlib
import json
import os
import subprocess
import sys
from typing import Any

from pyonmf.errors import PyonmfError, reason


class Child:
    """Runs `module`, which reads and writes lines of JSON and ends when its input does.

    `send` and `receive` block, so they belong on a thread that nothing waits for.
    """

    def __init__(self, module: str) -> None:
        environment = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OMP_NUM_THREADS": "1"}
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | environment,
                # Ctrl-C is for the performance, and so is the processor.
                process_group=0,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
                | getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
            )
        except OSError as error:
            raise PyonmfError(
                f"cannot start {module} ({reason(error)}): close other programs"
            ) from None
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                own = os.getpriority(os.PRIO_PROCESS, 0)
                os.setpriority(os.PRIO_PROCESS, self._process.pid, own + 5)

    def send(self, message: object, data: bytes = b"") -> None:
        """`data` follows the line as it is. If the process has gone, `receive` will say so."""
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.write(json.dumps(message).encode() + b"\n" + data)
            self._process.stdin.flush()

    def receive(self) -> Any:
        """None once the process has gone."""
        assert self._process.stdout
        try:
            return json.loads(self._process.stdout.readline())
        except (OSError, ValueError):
            return None

    def kill(self) -> None:
        """From any thread. It ends a blocked `send` or `receive`."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        for pipe in (self._process.stdin, self._process.stdout):
            assert pipe
            with contextlib.suppress(OSError):
                pipe.close()
        self._process.wait()
