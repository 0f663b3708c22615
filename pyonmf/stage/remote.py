"""Commands by OSC."""

from collections.abc import Callable, Iterable

from pyonmf.errors import PyonmfError
from pyonmf.routes.inbox import Inbox, Sender
from pyonmf.routes.osc import PREFIX, Value, packet
from pyonmf.stage.commands import Reply
from pyonmf.stage.component import Component
from pyonmf.stage.router import Router


class OscControl(Component):
    """Answers go to the sender and to every OSC route, because Max cannot read the former."""

    def __init__(
        self, inbox: Inbox, router: Router, obey: Callable[[str, Iterable[object]], list[Reply]]
    ) -> None:
        self._inbox = inbox
        self._router = router
        self._obey = obey

    def _prefix_of(self, address: str) -> str:
        prefixes = {PREFIX, *(plan.prefix for plan in self._router.plans.values())}
        return max((p for p in prefixes if address.startswith(p + "/")), key=len, default="")

    def _answer(self, address: str, replies: list[Reply], sender: Sender) -> None:
        if address.endswith("/error"):  # one of ours, back through a route aimed at this port
            return
        prefix = self._prefix_of(address)
        for name, *values in replies:
            self._inbox.reply(packet(f"{prefix or PREFIX}/{name}", *values), sender)
            if prefix:
                self._router.announce(str(name), *values)

    def _refuse(self, address: str, error: PyonmfError, sender: Sender) -> None:
        self._answer(address, [("error", str(error)[:200])], sender)

    def tick(self, time_s: float) -> None:
        for address, arguments, sender in self._inbox.read(self._refuse):
            try:
                if not (prefix := self._prefix_of(address)):
                    raise PyonmfError(f"the address does not start with {PREFIX}/")
                self._answer(address, self._obey(address[len(prefix) + 1 :], arguments), sender)
            except PyonmfError as error:
                self._inbox.dropped += 1
                self._refuse(address, error, sender)

    def status(self) -> dict[str, Value]:
        return {"dropped_packets": self._inbox.dropped}
