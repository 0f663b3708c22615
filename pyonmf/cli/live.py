"""pyonmf live and pyonmf run. The process that the user starts must stay light: see `guard`."""

import contextlib
from argparse import Namespace
from typing import TYPE_CHECKING

from pyonmf.cli import terminal
from pyonmf.guard.watcher import run_guarded

if TYPE_CHECKING:
    from pyonmf.guard.witness import Witness


def _perform(arguments: Namespace, witness: "Witness") -> None:
    """In the worker."""
    from pyonmf.cli.main import prepare_process
    from pyonmf.cli.progress import announce_compiling
    from pyonmf.cli.setups import setup_of

    prepare_process()
    setup = setup_of(arguments)

    from pyonmf.cli.monitor import Monitor  # a mistake in the set-up is told even without pyo
    from pyonmf.host.concert import Concert

    announce_compiling()
    concert = Concert(setup, witness.open_outlet)
    poller = witness.poller(concert.stage, lambda: concert.source.blocks, concert.stop)
    concert.pollers.append(poller)
    with contextlib.closing(Monitor(concert, arguments.quiet)) as monitor:
        concert.run(monitor.show)


def live(arguments: Namespace) -> None:
    with terminal.restored():
        run_guarded(_perform, arguments)


def run(arguments: Namespace) -> None:
    if arguments.check:
        from pyonmf.cli.setups import check

        check(arguments)
    else:
        live(arguments)
