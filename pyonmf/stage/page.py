"""The page's end in the audio process. Its server is another process: pyonmf/page."""

import contextlib
import queue
import secrets
import threading
import time
from collections.abc import Sequence
from typing import Any

from pyonmf.errors import PyonmfError, reason
from pyonmf.stage.child import Child
from pyonmf.stage.commands import COMMANDS, obey
from pyonmf.stage.stage import Stage
from pyonmf.stage.view import Watch, layout

_LETTERS, _TOKEN_LENGTH = "abcdefghjkmnpqrstuvwxyz23456789", 14  # 69 bits, to type on a tablet
_RESTART_S, _CHECK_S, _PATIENCE_S = 1.0, 0.2, 10.0


class Page(contextlib.AbstractContextManager["Page"]):
    """Serves the page at `links`, and starts its server again if that dies.

    One thread answers the server's questions, one at a time. So nothing can pile up, only that
    thread can be held up, and nothing is done while no page asks.
    """

    def __init__(self, stage: Stage, host: str, port: int) -> None:
        self._stage, self._watch = stage, Watch(stage)
        token = "".join(secrets.choice(_LETTERS) for _ in range(_TOKEN_LENGTH))
        self._order = {"host": host, "port": port, "token": token}
        self._closed = threading.Event()
        self.links = self._start()
        self._thread = threading.Thread(target=self._serve, name="pyonmf page", daemon=True)
        self._thread.start()

    def _start(self) -> list[str]:
        self._server = Child("pyonmf.page")
        self._server.send(self._order)
        answer = self._server.receive() or {
            "error": "the page's server did not start: run python -m pyonmf.page to see why"
        }
        if "error" in answer:
            self._server.close()
            raise PyonmfError(answer["error"])
        return list(answer["links"])

    def _serve(self) -> None:
        while True:
            while not self._closed.is_set() and (question := self._server.receive()):
                self._server.send(self._ask(question))
            self._server.close()
            while not self._closed.wait(_RESTART_S):
                with contextlib.suppress(PyonmfError):
                    self._start()
                    break
            else:
                return

    def _ask(self, question: Sequence[Any]) -> object:
        answers: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._stage.post(lambda: answers.put(self._answer(*question)))
        until = time.monotonic() + _PATIENCE_S  # an overrun stage drops what is posted
        while not self._closed.is_set() and time.monotonic() < until:
            with contextlib.suppress(queue.Empty):
                return answers.get(timeout=_CHECK_S)
        return {"error": "the performance does not answer"}

    def _answer(self, kind: str, name: str = "", values: Sequence[object] = ()) -> object:
        """On the stage's thread, which must outlive whatever goes wrong here."""
        try:
            if kind == "frame":
                return {"frame": self._watch.frame()}
            if kind == "layout":
                commands = {key: (one.arguments, one.help) for key, one in COMMANDS.items()}
                return {"layout": layout(self._stage) | {"commands": commands}}
            return {"replies": obey(self._stage, name, values)}
        except Exception as error:
            return {"error": reason(error)}

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        while self._thread.is_alive():  # it may be starting another server just now
            self._server.kill()
            self._thread.join(_CHECK_S)
