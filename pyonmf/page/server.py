"""Serves the page's files and its WebSocket."""

import asyncio
import os
from pathlib import Path

from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from pyonmf.errors import reason
from pyonmf.page.access import Access
from pyonmf.page.connections import MOST_BYTES, PageConnections
from pyonmf.page.engraver import Engraver
from pyonmf.page.performance import PerformancePipe

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES[".svg"] = "image/svg+xml"
_PATIENCE_S = 5  # with a request that does not end, or a tablet that has gone to sleep
_TOKEN_S = 0.25  # between looks at the stored token
# Even if a line of the score is opened by itself, it can run nothing and fetch nothing.
_IMAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; font-src data:; sandbox"


def _files() -> dict[str, tuple[str, bytes]]:
    """Read once: a request only ever chooses among these, and never names a path."""
    paths = (path for path in (Path(__file__).parent / "static").iterdir() if path.suffix in _TYPES)
    return {
        path.name.removesuffix("index.html"): (_TYPES[path.suffix], path.read_bytes())
        for path in paths
    }


def _policy(host: str) -> str:
    # Older Safari does not count a WebSocket as 'self', and no browser takes an IPv6 address here.
    socket = "ws:" if host.startswith("[") else f"ws://{host}"
    return f"default-src 'self'; connect-src 'self' {socket}"


def _file(kind: str, body: bytes, policy: str, caching: str = "no-store") -> Response:
    policy += "; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    headers = {
        "Content-Type": f"{kind}; charset=utf-8",
        "Content-Length": str(len(body)),
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": caching,
        "Connection": "close",
    }
    return Response(200, "OK", Headers(headers), body)


async def _follow_token(access: Access, server: Server, pipe: PerformancePipe, port: int) -> None:
    """Once the token is renewed, pages that came in with the old one are shut out."""
    while True:
        await asyncio.sleep(_TOKEN_S)
        if access.take_up_token():
            for connection in server.connections:
                connection.transport.abort()
            await pipe.ask("links", access.links(port), access.warning)


async def main() -> None:
    pipe = PerformancePipe()
    files = _files()
    engraver = Engraver()
    pages = PageConnections(pipe, engraver)
    order = await pipe.receive()
    host = order["host"]
    port = order["port"]

    def respond(connection: ServerConnection, request: Request) -> Response | None:
        if refusal := access.refusal(request, connection.local_address[0]):
            return connection.respond(403, f"{refusal}: open the link that pyonmf printed\n")
        if (name := access.name(request)) is None:
            response = connection.respond(307, "")
            response.headers["Location"] = access.root
            return response
        if name in files:
            return _file(*files[name], _policy(request.headers["Host"]))
        if image := engraver.image(name):
            return _file(_TYPES[".svg"], image, _IMAGE_POLICY, "private, max-age=3600")
        return None if name == "socket" else connection.respond(404, "there is no such page\n")

    try:
        server = await serve(
            pages.attend,
            host,
            port,
            process_request=respond,
            compression=None,
            server_header=None,
            max_size=MOST_BYTES,
            open_timeout=_PATIENCE_S,
            ping_interval=_PATIENCE_S,
            ping_timeout=2 * _PATIENCE_S,
            close_timeout=1,
        )
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None) or 0  # asyncio's own words repeat the address
        cause = os.strerror(number) if 0 < number < 1000 else reason(error)
        text = f"cannot serve the page on {host}:{port} ({cause}): choose another address or port"
        pipe.send({"error": text})
        return
    access = Access(host, [socket.getsockname()[0] for socket in server.sockets])
    pipe.send({"links": access.links(port), "warning": access.warning})
    await asyncio.gather(pages.run(), _follow_token(access, server, pipe, port))
