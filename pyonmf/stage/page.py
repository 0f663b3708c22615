"""The page's end in the audio process. Its server is another process: pyonmf/page."""

import contextlib
import json
import threading
import warnings
from collections.abc import Sequence
from typing import Any

from pyonmf.child import Child
from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.stage.commands import COMMANDS, obey
from pyonmf.stage.stage import Stage
from pyonmf.stage.view import Frames, layout, score_source

_RESTART_S = 1.0
_CHECK_S = 0.2
_MOST_TOLD = 500  # characters of an error


class Page(contextlib.AbstractContextManager["Page"]):
    """Serves the page at `links`, and starts its server again if that dies.

    One thread answers the server's questions, one at a time. So nothing can pile up, only that
    thread can be held up, and nothing is done while no page asks.
    """

    def __init__(self, stage: Stage, host: str, port: int) -> None:
        self._stage = stage
        self._frames = Frames(stage)
        self._setup = stage.setup
        self._reloads = 0
        self._order = {"host": host, "port": port}
        self._closed = threading.Event()
        self.links: list[str] = []  # changed in place, when the token is renewed
        self._start()
        self._thread = threading.Thread(target=self._serve, name="pyonmf page", daemon=True)
        self._thread.start()

    def _start(self) -> None:
        self._server = Child("pyonmf.page")
        self._server.send(json.dumps(self._order))
        answer = self._receive() or {
            "error": "the page's server did not start: install pyonmf again"
        }
        if "error" in answer:
            self._server.close()
            raise PyonmfError(answer["error"])
        self._take_links(answer["links"], answer["warning"])

    def _take_links(self, links: list[str], warning: str) -> None:
        if warning:
            warnings.warn(warning, PyonmfWarning, stacklevel=1)
        self.links[:] = links

    def _receive(self) -> Any:
        """None once the server has gone."""
        message = self._server.receive()
        return message and json.loads(message[0])

    def _serve(self) -> None:
        while True:
            while not self._closed.is_set() and (question := self._receive()):
                answer = self._ask(question)
                self._server.send(answer if question == ["score"] else json.dumps(answer))
            self._server.close()
            while not self._closed.wait(_RESTART_S):
                with contextlib.suppress(PyonmfError):
                    self._start()
                    break
            else:
                return

    def _ask(self, question: Sequence[Any]) -> object:
        if question[0] == "links":
            self._take_links(*question[1:])
            return {}
        answer = self._stage.jobs.ask(self._answer, *question)
        while not self._closed.is_set():
            try:
                return answer.result(_CHECK_S)
            except PyonmfError as error:
                return {"error": str(error)[:_MOST_TOLD]}
            except TimeoutError:
                continue
        return {"error": "the performance has ended"}

    def _revision(self) -> int:
        """A number that changes with each reload, so that pages fetch their layout again."""
        if self._stage.setup is not self._setup:
            self._setup = self._stage.setup
            self._reloads += 1
        return self._reloads

    def _answer(self, kind: str, name: str = "", values: Sequence[object] = ()) -> object:
        """On the stage's thread."""
        if kind == "frame":
            return {"frame": self._frames.frame() | {"revision": self._revision()}}
        if kind == "layout":
            commands = {key: (one.arguments, one.help) for key, one in COMMANDS.items()}
            more = {"commands": commands, "revision": self._revision()}
            return {"layout": layout(self._stage) | more}
        if kind == "score":
            plan = self._stage.setup.score
            return {"source": plan and score_source(plan), "revision": self._revision()}
        return {"replies": obey(self._stage, name, values)}

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        while self._thread.is_alive():  # it may be starting another server just now
            self._server.kill()
            self._thread.join(_CHECK_S)
