"""A set-up, running: the audio graph, the stage, and the thread that joins them."""

import contextlib
import functools
import gc
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from pyonmf.errors import PyonmfError, reason
from pyonmf.host.gil_priority import GilPriority
from pyonmf.host.graph import AudioGraph
from pyonmf.routes.inbox import Inbox
from pyonmf.routes.midi import MidiInlet
from pyonmf.routes.osc import Value
from pyonmf.setup.model import SetupPlan
from pyonmf.signals import stopping_on_signals
from pyonmf.stage.checks import check_commands
from pyonmf.stage.commands import Reply, obey
from pyonmf.stage.component import Component
from pyonmf.stage.editing import Editing
from pyonmf.stage.midi_map import MidiMap
from pyonmf.stage.page import Page
from pyonmf.stage.remote import OscControl
from pyonmf.stage.stage import Stage
from pyonmf.watchdog.reporter import Reporter

_TICK_S = 0.01
_FINE_TICK_S = 0.004  # where the stage's own thread times notes
_SHOW_S = 0.1
_RINGING_S = 1.0  # after the last thing that was played past the input's end


class _Progress(Component):
    """Reports on the audio, keeps the watchdog content, and says when the input has run out."""

    def __init__(
        self, graph: AudioGraph, stage: Stage, watchdog: Reporter | None, length_s: float | None
    ) -> None:
        self._graph = graph
        self._linger_s = stage.linger_s
        self._watchdog = watchdog
        self._length_s = length_s  # of a MIDI file that stands in for the input
        self._time_s = 0.0
        self._ended_s = 0.0  # the last time at which there was input
        self._until_s = 0.0

    @property
    def _input_ended(self) -> bool:
        return self._graph.file_ended if self._length_s is None else self._time_s > self._length_s

    def is_lingering(self) -> bool:
        """Whether a source, such as an improviser with a last answer, has yet to finish."""
        return self._time_s < self._until_s

    @property
    def is_over(self) -> bool:
        return self._input_ended and not self.is_lingering()

    def tick(self, time_s: float) -> None:
        if self._watchdog and time_s != self._time_s:
            self._watchdog.beat(time_s)
        self._time_s = time_s
        if not self._input_ended:
            self._ended_s = time_s
        if linger_s := self._linger_s():
            self._until_s = min(time_s + _RINGING_S, self._ended_s + linger_s)

    def status(self) -> dict[str, Value]:
        return self._graph.status() | {"dropped_packets": 0}  # an OSC control counts its own


class Concert:
    """What Performance and the command line both drive.

    A file that is not `paced` runs as fast as it can, on the usual threads. `offline` there is no
    device, port or thread: blocks and the stage's jobs run in turn, and always give the same.
    `place` is where in the score to begin.
    """

    def __init__(
        self,
        setup: SetupPlan,
        watchdog: Reporter | None = None,
        *,
        paced: bool = True,
        offline: bool = False,
        place: str | None = None,
    ) -> None:
        self.stage = Stage(setup)
        self.links: list[str] = []  # to the page
        self.running = False
        self._watchdog = watchdog
        self._paced = paced
        self._offline = offline
        self._place = place
        self._stopping = False
        self._stage_thread: threading.Thread | None = None
        self._failure: BaseException | None = None

    def stop(self) -> None:
        self._stopping = True

    @property
    def was_stopped(self) -> bool:
        """Whether an offline run was ended before its input."""
        return self._stopping

    def ask(self, name: str, *values: object) -> Future[list[Reply]]:
        """Give a command from any thread. The future has its replies, or its PyonmfError."""
        future = self.stage.jobs.ask(obey, self.stage, name, values)
        if self._offline and threading.current_thread() is self._stage_thread:
            self.stage.work()
        return future

    @property
    def length_s(self) -> float:
        """That of the input file; 0 if there is none, or it does not say."""
        sources = self.stage.setup.sources.values()
        return max(self.graph.file_length_s, *(plan.duration_s for plan in sources))

    def run(self, show: Callable[[], object]) -> None:
        """Until the input ends or `stop`. `show` is called ten times in each second of it."""
        with stopping_on_signals(self.stop), contextlib.ExitStack() as stack:
            stack.callback(setattr, self, "running", False)
            stack.callback(self.stage.jobs.close)
            self._open(stack)
            self.running = True
            if self._offline:
                self._run_offline(show)
            else:
                self._run_live(stack, show)
        self._check()

    def _open(self, stack: contextlib.ExitStack) -> None:
        stage = self.stage
        setup = stage.setup
        check_commands(setup)
        if self._offline and not (setup.audio.file or setup.midi_file):
            raise PyonmfError("offline there is no device to listen to: give an input file")
        if setup.page and not self._offline:
            self.links = stack.enter_context(Page(stage, *setup.page)).links
            print(*(f"page: {link}" for link in self.links), sep="\n", flush=True)
        self.graph = graph = stack.enter_context(
            AudioGraph(
                setup.audio,
                setup.input_channels,
                outputs=setup.outputs,
                paced=self._paced,
                offline=self._offline,
            )
        )
        graph.on_lost = lambda _: self.ask("panic")
        length_s = self.length_s if setup.midi_file else None
        self._progress = _Progress(graph, stage, self._watchdog, length_s)
        graph.linger = self._progress.is_lingering
        stage.add(self._progress)
        stage.add(Editing(stage))
        stage.obey = functools.partial(obey, stage)
        stack.callback(stage.close)
        stage.connect(graph, self._watchdog, offline=self._offline)
        if not self._offline:
            self._open_controls(stack)
            self._monitor_file()
        stage.begin()
        if self._place and stage.following:
            stage.following.rehearse(self._place)

    def _open_controls(self, stack: contextlib.ExitStack) -> None:
        stage = self.stage
        plan = stage.setup.control_plan
        if plan.address:
            inbox = stack.enter_context(contextlib.closing(Inbox(*plan.address)))
            stage.add(OscControl(inbox, stage.router, stage.obey))
        if plan.midi_port:
            inlet = stack.enter_context(contextlib.closing(MidiInlet(plan.midi_port)))
            stage.add(MidiMap(stage.setup, inlet, stage.obey, stage.router.announce))

    def _monitor_file(self) -> None:
        """Let a recording be heard beside what answers it, unless its notes are played already."""
        setup = self.stage.setup
        played = {name for plan in setup.routes.values() if plan.sounds for name in plan.sources}
        if setup.audio.file and played and not played & setup.listeners.keys():
            self.graph.add_monitor(min(self.graph.inputs))

    def _run_offline(self, show: Callable[[], object]) -> None:
        stage = self.stage
        self._stage_thread = threading.current_thread()
        show_s = 0.0
        while not (self._stopping or self._progress.is_over):
            self.graph.process()
            stage.work()
            stage.tick()
            if stage.time_s >= show_s:
                show_s += _SHOW_S
                self._check()
                show()

    def _run_live(self, stack: contextlib.ExitStack, show: Callable[[], object]) -> None:
        thread = threading.Thread(target=self._work, name="pyonmf stage", daemon=True)
        gc.freeze()  # a full collection of Numba's objects would take ten blocks
        stack.callback(gc.unfreeze)
        thread.start()
        stack.callback(thread.join)
        stack.callback(self.stop)
        stack.callback(self.graph.stop)
        if self._watchdog:
            self._watchdog.stop_with(self.stop)
        priority = stack.enter_context(contextlib.closing(GilPriority()))
        self.graph.start()
        while not self._stopping and self.graph.poll() and not self._progress.is_over:
            priority.update()
            self._check()
            show()
            time.sleep(_SHOW_S)

    def _work(self) -> None:
        stage = self.stage
        try:
            while not self._stopping:
                plans = stage.setup.sources.values()
                times_notes = stage.following or not all(plan.input_channels for plan in plans)
                stage.work(_FINE_TICK_S if times_notes else _TICK_S)
                stage.tick()
        except Exception as error:  # not a job's, which the stage reports and outlives
            self._failure = error
            stage.jobs.close()

    def _check(self) -> None:
        for error in (self._failure, *(source.error for source in self.stage.sources.values())):
            if error:
                cause = f"{type(error).__name__}: {reason(error)}"
                raise PyonmfError(f"the engine failed ({cause}); all notes were ended: start again")
