"""pyonmf live and pyonmf run. The process that the user starts must stay light: see `watchdog`."""

import contextlib
from argparse import Namespace

from pyonmf.cli import terminal
from pyonmf.watchdog.reporter import Reporter
from pyonmf.watchdog.supervisor import run_supervised


def _perform(arguments: Namespace, watchdog: Reporter) -> None:
    """In the worker."""
    from pyonmf.cli.main import prepare_process
    from pyonmf.cli.progress import announce_compiling
    from pyonmf.cli.setups import setup_of

    prepare_process()
    setup = setup_of(arguments)

    from pyonmf.cli.monitor import Monitor  # a mistake in the set-up is told even without pyo
    from pyonmf.host.concert import Concert

    announce_compiling()
    concert = Concert(setup, watchdog, place=arguments.place)
    with contextlib.closing(Monitor(concert, arguments.quiet)) as monitor:
        concert.run(monitor.show)


def live(arguments: Namespace) -> None:
    with terminal.restored():
        run_supervised(_perform, arguments)


def run(arguments: Namespace) -> None:
    if arguments.check:
        from pyonmf.cli.setups import check

        check(arguments)
    elif arguments.offline:
        from pyonmf.cli.offline import run_offline

        run_offline(arguments)
    else:
        live(arguments)
