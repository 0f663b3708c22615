"""Who may open the page, and the links that lead to it."""

import contextlib
import hmac
import ipaddress
import re
import socket
from collections.abc import Sequence

import ifaddr
from websockets.http11 import Request

from pyonmf.errors import PyonmfError
from pyonmf.page_token import new_token, stored_token

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)


def _own_addresses() -> list[str]:
    with contextlib.suppress(OSError):
        found = [one.ip for adapter in ifaddr.get_adapters() for one in adapter.ips]
        return [ip for ip in found if isinstance(ip, str) and not ip.startswith("127.")]
    return []


class Access:
    """`host` is what the user asked for, and `bound` the addresses that it came to.

    Off loopback the token is the first part of every path, so the page's own relative links carry
    it, and no cookie does that another site's request could ride on.
    """

    def __init__(self, host: str, bound: Sequence[str]) -> None:
        addresses = [ipaddress.ip_address(address) for address in bound]
        self._host = host
        self._names = {host.lower(), "localhost"}
        self._everywhere = any(address.is_unspecified for address in addresses)
        self._is_stored = False
        self.root = "/"  # of every path
        self.warning = ""
        if not all(address.is_loopback for address in addresses):
            name = socket.gethostname().lower()
            self._names |= {name, name.partition(".")[0] + ".local"}
            self._is_stored = True
            self.take_up_token()

    def take_up_token(self) -> bool:
        """Reads the stored token again. True if the links have changed."""
        before = self.root
        if self._is_stored:
            try:
                self.root = f"/{stored_token()}/"
            except PyonmfError as error:
                self.root = f"/{new_token()}/"
                self.warning = str(error)
                self._is_stored = False
        return self.root != before

    def links(self, port: int) -> list[str]:
        hosts = [self._host]
        if self._everywhere:
            hosts = [socket.gethostname()] if ":" in self._host else _own_addresses()
        hosts = [f"[{host}]" if ":" in host else host for host in hosts or ["127.0.0.1"]]
        return [f"http://{host}:{port}{self.root}" for host in hosts]

    def refusal(self, request: Request, local_address: str) -> str:
        """Why a request that came in at `local_address` is refused; empty if it is not."""
        hosts = request.headers.get_all("Host")
        origins = request.headers.get_all("Origin")
        # Any site can point a name of its own at this machine, and would then be of our origin.
        match = _HOST.fullmatch(hosts[0].lower()) if len(hosts) == 1 else None
        if not match or (match[1] or match[2]) not in {*self._names, local_address}:
            return "this is not a name of this machine"
        if any(origin.lower() != f"http://{match[0]}" for origin in origins):
            return "other sites may not use this page"
        given = (request.path + "/")[: len(self.root)]
        if not hmac.compare_digest(given.encode(errors="replace"), self.root.encode()):
            return "the token is wrong or missing"
        return ""

    def name(self, request: Request) -> str | None:
        """What a request that was let in asks for. None if it lacks the slash after the token."""
        path = request.path.partition("?")[0]
        return path.removeprefix(self.root) if path.startswith(self.root) else None
