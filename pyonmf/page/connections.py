"""The open pages: frames go out to them and commands come in, each within its limits."""

import asyncio
import contextlib
import json
import time
from collections import deque
from typing import Any

import yaml
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from pyonmf.page.performance import PerformancePipe

MOST_PAGES = 8
MOST_PER_S = 25  # commands from each page: together, what OSC is allowed
MOST_BYTES = 1024
FRAME_S = 0.05
MOST_UNREAD = 4  # frames: so a slow page shows the present or nothing, and never the past
_MOST_ENDED = 256
_PENALTY_S = 0.02  # a flood is read slowly


def setup_text(changed: dict[str, Any]) -> str:
    """Changed settings as the lines of a set-up."""
    return yaml.safe_dump(changed, allow_unicode=True, sort_keys=False) if changed else ""


def _command(message: str | bytes) -> list[Any] | None:
    """A list of a command's name and its values, which are text or numbers."""
    with contextlib.suppress(ValueError, RecursionError):
        match json.loads(message):
            case [str(name), *values] if all(isinstance(v, str | int | float) for v in values):
                return [name, values]
    return None


class PageConnection:
    """A page sends an empty message for each frame that it has read, and commands as JSON."""

    def __init__(self, socket: ServerConnection, pipe: PerformancePipe) -> None:
        self._socket = socket
        self._pipe = pipe
        self.unread = 0
        self._allowance = float(MOST_PER_S)
        self._allowed_at = time.monotonic()
        self._ended: deque[object] = deque(maxlen=_MOST_ENDED)
        self._frames: asyncio.Queue[str] = asyncio.Queue(MOST_UNREAD)

    def offer(self, frame: dict[str, Any]) -> None:
        self._ended.extend(frame["ended"])
        if self.unread < MOST_UNREAD and not self._frames.full():
            self._frames.put_nowait(json.dumps({"frame": frame | {"ended": list(self._ended)}}))
            self._ended.clear()
            self.unread += 1

    async def write(self) -> None:
        with contextlib.suppress(ConnectionClosed):
            while True:
                await self._socket.send(await self._frames.get())

    async def _answer(self, message: str | bytes) -> dict[str, Any]:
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
        async for message in self._socket:
            if not message and self.unread:
                self.unread -= 1
            else:
                await self._socket.send(json.dumps(await self._answer(message)))


class PageConnections:
    """One frame is fetched for all, and only while one of them can take it."""

    def __init__(self, pipe: PerformancePipe) -> None:
        self._pipe = pipe
        self._open: set[PageConnection] = set()
        self._places = 0  # taken by pages, also those that still wait for their layout
        self._changed: dict[str, Any] = {}
        self._text = ""

    async def attend(self, socket: ServerConnection) -> None:
        if self._places >= MOST_PAGES:
            await socket.close(1013, f"{MOST_PAGES} pages are open already: close one")
            return
        self._places += 1
        page = PageConnection(socket, self._pipe)
        writing = asyncio.create_task(page.write())
        try:
            await asyncio.sleep(FRAME_S)  # which limits how often the layout can be asked for
            if "layout" not in (answer := await self._pipe.ask("layout")):
                return  # it is still starting, and the page will try again
            with contextlib.suppress(ConnectionClosed):
                await socket.send(json.dumps(answer))
                self._open.add(page)
                await page.read()
        finally:
            writing.cancel()
            self._open.discard(page)
            self._places -= 1

    async def run(self) -> None:
        while True:
            await asyncio.sleep(FRAME_S)
            wanted = any(page.unread < MOST_UNREAD for page in self._open)
            if wanted and (frame := (await self._pipe.ask("frame")).get("frame")):
                if (changed := frame.pop("changed")) != self._changed:
                    self._changed = changed
                    self._text = setup_text(changed)
                for page in self._open:
                    page.offer(frame | {"setup_text": self._text})
