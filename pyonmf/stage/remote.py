"""Commands by OSC."""

from pyonmf.errors import PyonmfError
from pyonmf.routes.inbox import Inbox, Sender
from pyonmf.routes.osc import PREFIX, packet
from pyonmf.stage.commands import Reply, obey
from pyonmf.stage.stage import Stage


def answer_osc(stage: Stage, inbox: Inbox) -> None:
    """Answers go to the sender and to every OSC route, because Max cannot read the former."""

    def prefix_of(address: str) -> str:
        prefixes = {PREFIX, *(plan.prefix for plan in stage.setup.routes.values())}
        return max((p for p in prefixes if address.startswith(p + "/")), key=len, default="")

    def answer(address: str, replies: list[Reply], sender: Sender) -> None:
        if address.endswith("/error"):  # one of ours, back through a route aimed at this port
            return
        for name, *values in replies:
            inbox.reply(packet(f"{prefix_of(address) or PREFIX}/{name}", *values), sender)
            if prefix_of(address):
                stage.announce(str(name), *values)

    def refuse(address: str, error: PyonmfError, sender: Sender) -> None:
        answer(address, [("error", str(error)[:200])], sender)

    for address, arguments, sender in inbox.read(refuse):
        try:
            if not (prefix := prefix_of(address)):
                raise PyonmfError(f"the address does not start with {PREFIX}/")
            answer(address, obey(stage, address[len(prefix) + 1 :], arguments), sender)
        except PyonmfError as error:
            inbox.dropped += 1
            refuse(address, error, sender)
