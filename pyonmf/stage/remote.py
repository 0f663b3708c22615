"""Commands by OSC."""

from pyonmf.errors import PyonmfError
from pyonmf.routes.inbox import Inbox
from pyonmf.routes.osc import PREFIX, packet
from pyonmf.stage.commands import obey
from pyonmf.stage.stage import Stage


def answer_osc(stage: Stage, inbox: Inbox) -> None:
    """Answers go to the sender and to every OSC route, because Max cannot read the former."""
    for address, arguments, sender in inbox.read():
        prefixes = {PREFIX, *(plan.prefix for plan in stage.setup.routes.values())}
        prefix = max((p for p in prefixes if address.startswith(p + "/")), key=len, default="")
        try:
            if not prefix:
                raise PyonmfError(f"the address does not start with {PREFIX}/")
            replies = obey(stage, address[len(prefix) + 1 :], arguments)
        except PyonmfError as error:
            inbox.dropped += 1
            replies = [("error", str(error)[:200])]
        # A reply that comes back, through a route aimed at this port, must not be answered.
        if prefix and not address.endswith("/error"):
            for name, *values in replies:
                inbox.reply(packet(f"{prefix}/{name}", *values), sender)
                stage.announce(str(name), *values)
