"""The open pages: frames go out to them and commands come in, each within its limits."""

import asyncio
import contextlib
import json
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

import yaml
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from pyonmf.page.engraver import Engraver, Engraving, Request, parse_request
from pyonmf.page.performance import PerformancePipe

MOST_PAGES = 8
MOST_PER_S = 25  # commands from each page: together, what OSC is allowed
MOST_BYTES = 1024
FRAME_S = 0.05
MOST_UNREAD = 4  # frames: so a slow page shows the present or nothing, and never the past
_MOST_ENDED = 256
_PENALTY_S = 0.02  # a flood is read slowly

Engrave = Callable[[Request, int | None], Awaitable[Engraving | None]]


def setup_text(changed: dict[str, Any]) -> str:
    """Changed settings as the lines of a set-up."""
    return yaml.safe_dump(changed, allow_unicode=True, sort_keys=False) if changed else ""


def _parsed(message: str | bytes) -> object:
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(message)
    return None


def _command(message: object) -> list[Any] | None:
    """A list of a command's name and its values, which are text or numbers."""
    match message:
        case [str(name), *values] if all(isinstance(v, str | int | float) for v in values):
            return [name, values]
    return None


class PageConnection:
    """A page sends an empty message for each frame that it has read, and the rest as JSON:
    a command as a list, and a request for the score as an object.

    `revision` is that of the layout that it was last sent.
    """

    def __init__(self, socket: ServerConnection, pipe: PerformancePipe, engrave: Engrave) -> None:
        self._socket = socket
        self._pipe = pipe
        self._engrave = engrave
        self.unread = 0
        self.revision: int | None = None
        self._allowance = float(MOST_PER_S)
        self._allowed_at = time.monotonic()
        self._ended: deque[object] = deque(maxlen=_MOST_ENDED)
        self._outbox: asyncio.Queue[str] = asyncio.Queue()
        self._request: Request | None = None
        self._requested = asyncio.Event()
        self._engraving: Engraving | None = None  # held, so that its images stay to be fetched

    @property
    def is_ready(self) -> bool:
        """Whether it can take another frame."""
        return max(self.unread, self._outbox.qsize()) < MOST_UNREAD

    def offer_layout(self, layout: dict[str, Any]) -> None:
        self.revision = layout["revision"]
        self._request = None
        self._ended.clear()
        self._outbox.put_nowait(json.dumps({"layout": layout}))

    def offer_frame(self, frame: dict[str, Any]) -> None:
        if frame["revision"] != self.revision:
            return
        self._ended.extend(frame["ended"])
        if self.is_ready:
            self._outbox.put_nowait(json.dumps({"frame": frame | {"ended": list(self._ended)}}))
            self._ended.clear()
            self.unread += 1

    async def write(self) -> None:
        with contextlib.suppress(ConnectionClosed):
            while True:
                await self._socket.send(await self._outbox.get())

    async def draw(self) -> None:
        """Answers the newest request for the score. Frames and commands do not wait for that."""
        while await self._requested.wait():
            self._requested.clear()
            if request := self._request:
                engraving = await self._engrave(request, self.revision)
                while not self._outbox.empty():
                    await asyncio.sleep(FRAME_S / 5)
                if engraving and self._request is request:
                    self._engraving = engraving
                    self._outbox.put_nowait(engraving.message)
            await asyncio.sleep(FRAME_S)

    async def _answer(self, message: object) -> dict[str, Any]:
        now = time.monotonic()
        self._allowance = min(MOST_PER_S, self._allowance + (now - self._allowed_at) * MOST_PER_S)
        self._allowed_at = now
        if self._allowance < 1:
            await asyncio.sleep(_PENALTY_S)
            return {"error": f"more than {MOST_PER_S} commands a second: send it again"}
        self._allowance -= 1
        if not (command := _command(message)):
            return {"error": "this is no command: send a list of its name and its values"}
        return dict(await self._pipe.ask("command", *command))

    async def read(self) -> None:
        async for text in self._socket:
            if not text and self.unread:
                self.unread -= 1
            elif request := parse_request(message := _parsed(text)):
                self._request = request
                self._requested.set()
                await asyncio.sleep(_PENALTY_S)
            else:
                await self._socket.send(json.dumps(await self._answer(message)))


class PageConnections:
    """One frame is fetched for all, and only while one of them can take it."""

    def __init__(self, pipe: PerformancePipe, engraver: Engraver) -> None:
        self._pipe = pipe
        self._engraver = engraver
        self._open: set[PageConnection] = set()
        self._places = 0  # taken by pages, also those that still wait for their layout
        self._changed: dict[str, Any] = {}
        self._text = ""
        self._score: dict[str, Any] = {}  # the performance's last answer

    async def _engrave(self, request: Request, revision: int | None) -> Engraving | None:
        """None if there is no score, or if a reload has overtaken the page that asks."""
        if self._score.get("revision") != revision:
            self._score = await self._pipe.ask("score")
        if self._score.get("revision") != revision or not self._score["source"]:
            return None
        return await self._engraver.engrave(self._score["source"], request)

    async def attend(self, socket: ServerConnection) -> None:
        if self._places >= MOST_PAGES:
            await socket.close(1013, f"{MOST_PAGES} pages are open already: close one")
            return
        self._places += 1
        page = PageConnection(socket, self._pipe, self._engrave)
        tasks = [asyncio.create_task(page.write()), asyncio.create_task(page.draw())]
        try:
            await asyncio.sleep(FRAME_S)  # which limits how often the layout can be asked for
            if not (layout := (await self._pipe.ask("layout")).get("layout")):
                return  # it is still starting, and the page will try again
            page.offer_layout(layout)
            self._open.add(page)
            with contextlib.suppress(ConnectionClosed):
                await page.read()
        finally:
            for task in tasks:
                task.cancel()
            self._open.discard(page)
            self._places -= 1

    async def _renew_layouts(self, revision: int) -> None:
        """After a reload."""
        stale = [page for page in self._open if page.revision != revision and page.is_ready]
        if stale and (layout := (await self._pipe.ask("layout")).get("layout")):
            for page in stale:
                page.offer_layout(layout)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(FRAME_S)
            wanted = any(page.is_ready for page in self._open)
            if wanted and (frame := (await self._pipe.ask("frame")).get("frame")):
                if (changed := frame.pop("changed")) != self._changed:
                    self._changed = changed
                    self._text = setup_text(changed)
                await self._renew_layouts(frame["revision"])
                for page in self._open:
                    page.offer_frame(frame | {"setup_text": self._text})
