"""Serves the page's files and its WebSocket."""

import os
from pathlib import Path

from websockets.asyncio.server import ServerConnection, serve
from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from pyonmf.errors import reason
from pyonmf.page.access import Access
from pyonmf.page.connections import MOST_BYTES, PageConnections
from pyonmf.page.performance import PerformancePipe

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES[".svg"] = "image/svg+xml"
_PATIENCE_S = 5  # with a request that does not end, or a tablet that has gone to sleep


def _files() -> dict[str, tuple[str, bytes]]:
    """Read once: a request only ever chooses among these, and never names a path."""
    paths = (path for path in (Path(__file__).parent / "static").iterdir() if path.suffix in _TYPES)
    return {
        path.name.removesuffix("index.html"): (_TYPES[path.suffix], path.read_bytes())
        for path in paths
    }


def _file(kind: str, body: bytes, host: str) -> Response:
    # Older Safari does not count a WebSocket as 'self', and no browser takes an IPv6 address here.
    socket = "ws:" if host.startswith("[") else f"ws://{host}"
    policy = f"default-src 'self'; connect-src 'self' {socket}; frame-ancestors 'none'"
    headers = {
        "Content-Type": f"{kind}; charset=utf-8",
        "Content-Length": str(len(body)),
        "Content-Security-Policy": policy + "; base-uri 'none'; form-action 'none'",
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": "no-store",
        "Connection": "close",
    }
    return Response(200, "OK", Headers(headers), body)


async def main() -> None:
    pipe, files = PerformancePipe(), _files()
    order, pages = await pipe.receive(), PageConnections(pipe)
    host, port = order["host"], order["port"]

    def respond(connection: ServerConnection, request: Request) -> Response | None:
        if refusal := access.refusal(request, connection.local_address[0]):
            return connection.respond(403, f"{refusal}: open the link that pyonmf printed\n")
        if (name := access.name(request)) is None:
            response = connection.respond(307, "")
            response.headers["Location"] = f"/{order['token']}/"
            return response
        if name in files:
            return _file(*files[name], request.headers["Host"])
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
    access = Access(host, [socket.getsockname()[0] for socket in server.sockets], order["token"])
    pipe.send({"links": access.links(port)})
    await pages.run()
