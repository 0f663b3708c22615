"""The public face of a running set-up."""

from collections.abc import Callable
from typing import Any

from pyonmf.errors import PyonmfError
from pyonmf.host.concert import Concert
from pyonmf.registry import Setup


class Performance:
    """Plays `setup`. Any thread may call the methods other than `run`.

    With `offline` it plays the set-up's input file with no device, as fast as it can. It writes the
    recordings, opens no port, and gives the same bytes each time.

    >>> Performance(Setup.load("concert.yaml")).run()
    """

    def __init__(self, setup: Setup, *, offline: bool = False) -> None:
        self._concert = Concert(setup, offline=offline)

    def run(self, show: Callable[["Performance"], object] | None = None) -> None:
        """Until the input file ends, `stop` is called, or Ctrl-C or SIGTERM comes.

        `show` is called on this thread, ten times in each second of input. Live, the notes do not
        wait for it. However the run ends, every note is ended and every recording complete.
        """
        self._concert.run(lambda: show and show(self))

    def stop(self) -> None:
        """Make `run` return."""
        self._concert.stop()

    def set_scene(self, name: str) -> None:
        """Begin the set-up's scene `name`."""
        stage = self._concert.stage
        stage.scenes.check(name)
        stage.jobs.ask(stage.jobs.attempt, "", stage.scenes.begin, name)

    def mute(self, muted: bool = True) -> None:
        """While `muted`, only recordings get notes."""
        self._concert.ask("mute", bool(muted))

    def panic(self) -> None:
        """End all notes on every route."""
        self._concert.ask("panic")

    def command(self, name: str, *values: float | str) -> list[tuple[int | float | str, ...]]:
        """Give any command of docs/osc.md, by its address without the prefix, and wait for it.

        Gives its answers, each an address and its values. A refusal raises PyonmfError.

        >>> performance.command("set", "sensitivity", 0.6)
        [('value', 'piano', 'sensitivity', 0.6)]
        """
        if not self._concert.running:
            raise PyonmfError(f"{name}: the performance is not running: call run first")
        return self._concert.ask(name, *values).result()

    def status(self) -> dict[str, Any]:
        """The keys and values that docs/osc.md lists."""
        if not self._concert.stage.sources:
            raise PyonmfError("there is no status before the performance runs: call run first")
        return self._concert.stage.status()
