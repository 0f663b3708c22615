"""The server's end of the drawing of scores: it orders drawings, and keeps those in use."""

import asyncio
import hashlib
import json
import re
import weakref
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyonmf.child import Child
from pyonmf.errors import PyonmfError

_LEAST_PX = 160
_MOST_PX = 4096
_SPARE = 3  # drawings kept though no page shows them, for a tablet that is turned back
_IMAGE = re.compile(r"score/([0-9a-f]+)/([0-9]{1,6})\.svg")
_FAILED = "the score could not be engraved, so here is a piano roll: try exporting it again"


class Request(NamedTuple):
    """The room that a page has, in CSS pixels, and whether it wants the player's part alone."""

    width: int
    height: int
    alone: bool


def parse_request(message: object) -> Request | None:
    """None if a page's message is not one."""
    match message:
        case {"width": int(width), "height": int(height), "alone": bool(alone)}:
            width, height = (min(max(px, _LEAST_PX), _MOST_PX) for px in (width, height))
            return Request(width, height, alone)
    return None


@dataclass(eq=False)
class Engraving:
    """`message` tells a page where the bars are, and `images` are the systems as SVG."""

    message: str
    images: list[bytes]


def _draw(source: dict[str, Any], request: Request) -> tuple[dict[str, Any], list[bytes]]:
    """In a process for each drawing, so that neither its time nor its crash is the server's."""
    for excuse in ("", _FAILED):
        try:
            child = Child("pyonmf.page.drawing")
        except PyonmfError as error:
            return {"remark": str(error)}, []
        try:
            child.send(source, *request, excuse)
            if answer := child.receive():
                return answer[0], answer[1]
        finally:
            child.close()
    return {"remark": "the score could not be drawn: try exporting it again"}, []


class Engraver:
    """Draws one score at a time. An engraving lasts for as long as somebody holds it."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._thread = ThreadPoolExecutor(1)  # a drawing goes on though its page has left
        self._engravings = weakref.WeakValueDictionary[str, Engraving]()
        self._spare: deque[Engraving] = deque(maxlen=_SPARE)

    async def engrave(self, source: dict[str, Any], request: Request) -> Engraving:
        """`source` is the score as the performance loaded it: see `page.drawing.draw`."""
        name = hashlib.sha256(source["data"])
        name.update(repr((source | {"data": None}, request)).encode())
        key = name.hexdigest()[:20]
        if known := self._engravings.get(key):
            return known
        async with self._turn:
            if not (engraving := self._engravings.get(key)):
                job = self._thread.submit(_draw, source, request)
                description, images = await asyncio.wrap_future(job)
                engraving = Engraving(json.dumps({"drawing": description | {"id": key}}), images)
                if images:
                    self._engravings[key] = engraving
                    self._spare.append(engraving)
            return engraving

    def image(self, name: str) -> bytes | None:
        """The SVG that a page knows as score/ID/NUMBER.svg, if there is one."""
        found = _IMAGE.fullmatch(name)
        engraving = self._engravings.get(found[1]) if found else None
        if found and engraving and int(found[2]) < len(engraving.images):
            return engraving.images[int(found[2])]
        return None
