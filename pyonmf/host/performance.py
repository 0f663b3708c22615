"""A set-up, running: the pyo graph, the routes, and the thread that joins them."""

import contextlib
import functools
import gc
import queue
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from pyonmf.engine.engine import Engine
from pyonmf.errors import PyonmfError, PyonmfWarning, reason
from pyonmf.follow.follower import Tracker
from pyonmf.host.desk import Desk
from pyonmf.host.listener import Listener
from pyonmf.host.remote import Remote
from pyonmf.host.source import Source
from pyonmf.host.streams import NoteStreams
from pyonmf.host.synths import Synth
from pyonmf.host.taps import Step
from pyonmf.host.telemetry import Telemetry
from pyonmf.routes.inbox import Inbox
from pyonmf.routes.midi import MidiOutlet
from pyonmf.routes.osc import OscOutlet
from pyonmf.routes.record import RecordOutlet, keep_earlier
from pyonmf.routes.route import CallbackOutlet, Outlet, Route
from pyonmf.setup.model import Setup
from pyonmf.setup.plans import RoutePlan

_TICK_S, _IMPROVISING_TICK_S, _SHOW_S = 0.01, 0.004, 0.1
_MOST_WAITING = 8192
_CLOSING_S = 2.0
_SYNTH_VOICES = 16


@contextlib.contextmanager
def stopping_on_signals(stop: Callable[[], object]) -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal ask for a clean end; none interrupts it."""
    main = threading.current_thread() is threading.main_thread()
    kinds = [
        getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if main and hasattr(signal, n)
    ]
    before = {kind: signal.signal(kind, lambda *_: stop()) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)


class Performance:
    """Plays a Setup. Any thread may call the methods other than `run`.

    >>> Performance(Setup.load("concert.yaml")).run()
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._desk = setup, Desk(setup)
        self._jobs: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self._stopping = self._overrun = False
        self._inbox: Inbox | None = None
        self._graph: list[Any] = []
        self._failure: BaseException | None = None

    def stop(self) -> None:
        self._stopping = True

    def set_scene(self, name: str) -> None:
        self._desk.check_scene(name)
        self._post(self._desk.set_scene, name)

    def mute(self, muted: bool = True) -> None:
        self._post(self._desk.mute, muted)

    def panic(self) -> None:
        self._post(self._desk.panic)

    def run(self, show: Callable[["Performance"], object] | None = None) -> None:
        """Until the input file ends, `stop` is called, or Ctrl-C or SIGTERM comes.

        `show` is called ten times a second on this thread; the notes do not wait for it. However
        the run ends, every note is ended and every recording complete.
        """
        with stopping_on_signals(self.stop), contextlib.ExitStack() as stack:
            self._build(stack)
            desk_thread = threading.Thread(target=self._work, name="pyonmf desk", daemon=True)
            gc.freeze()  # a full collection of Numba's objects would take ten blocks
            stack.callback(gc.unfreeze)
            stack.callback(self._wind_down, desk_thread)
            desk_thread.start()
            self._source.start()
            while not self._stopping and self._source.poll():
                self._check()
                if show:
                    show(self)
                time.sleep(_SHOW_S)
        self._check()

    def status(self) -> dict[str, Any]:
        if not self._desk.listeners:
            raise PyonmfError("there is no status before the performance runs: call run first")
        desk, source = self._desk, self._source
        return {
            "time_s": desk.time_s,
            "scene": desk.scene,
            "muted": int(desk.muted),
            "notes": desk.note_count,
            "load": source.load,
            "late_blocks": int(source.late),
            "dropped_packets": self._inbox.dropped if self._inbox else 0,
            **{f"route/{name}": route.state for name, route in desk.routes.items()},
        }

    def _post(self, *job: Any) -> None:
        """This is all that the audio thread does with an event, and it never blocks."""
        if self._jobs.qsize() < _MOST_WAITING:
            self._jobs.put(job)
        else:
            self._overrun = True

    def _build(self, stack: contextlib.ExitStack) -> None:
        setup, desk = self._setup, self._desk
        sounding = any(plan.kind == "synth" for plan in setup.routes.values())
        channels = [plan.channel for plan in setup.listeners.values()]
        self._source = source = stack.enter_context(Source(setup.audio, channels, sounding))
        stack.callback(self._graph.clear)
        for (name, plan), sound in zip(setup.listeners.items(), source.signals, strict=True):
            settings = plan.settings
            engine = Engine(source.rate, settings, plan.dictionary)
            if setup.score and setup.score.listener == name:
                follow = functools.partial(self._post, desk.follow)
                desk.tracker = Tracker(setup.score.score, settings, setup.score.soundfont, follow)
                engine.watch(desk.tracker.on_hop)
            desk.listeners[name] = Listener(
                sound, engine, functools.partial(self._post, desk.hear, name)
            )
            stack.callback(Step(desk.listeners[name].step, [desk.listeners[name].tap]).close)
        if setup.control:
            self._inbox = stack.enter_context(contextlib.closing(Inbox(*setup.control)))
        stack.callback(self._close_routes)
        # Recordings come last: if another route cannot be opened, no file has been touched.
        for name, route in sorted(setup.routes.items(), key=lambda item: item[1].kind == "record"):
            desk.routes[name] = Route(self._outlet(route), route.note_filter)
        self._telemetry = Telemetry(desk)
        if setup.start_scene:
            desk.set_scene(setup.start_scene)

    def _outlet(self, plan: RoutePlan) -> Outlet:
        if plan.kind == "osc":
            methods = [listener.settings.method for listener in self._setup.listeners.values()]
            parts = "parts" in plan.send or "shift-variant" in methods
            return OscOutlet(plan.target[0], plan.target[1], plan.prefix, parts)
        if plan.kind == "midi":
            return MidiOutlet(plan.target)
        if plan.kind == "record":
            recorder = RecordOutlet(plan.target, lambda: self._desk.time_s, plan.midi_tempo)
            if earlier := keep_earlier(plan.target):
                warnings.warn(f"{plan.target}: the earlier take is now {earlier}", PyonmfWarning, 2)
            return recorder
        notes = NoteStreams(_SYNTH_VOICES, scale=1)
        self._graph.append(Synth(notes, plan.target, plan.gain).out())
        outlet = CallbackOutlet(notes._voices.send)  # which holds no pyo object past its step
        outlet.state = "no sound card" if self._source.driver == "manual" else "ok"
        return outlet

    def _drain(self, until: float) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                function, *arguments = self._jobs.get(timeout=max(0.0, until - time.monotonic()))
                function(*arguments)

    def _work(self) -> None:
        remote = Remote(self._desk, self._inbox, self.status) if self._inbox else None
        tick_s = _IMPROVISING_TICK_S if self._desk.improvisers else _TICK_S
        try:
            while not self._stopping:
                self._drain(time.monotonic() + tick_s)
                if self._overrun:  # note-offs may have been lost
                    self._overrun = False
                    self._desk.panic()
                self._desk.improvise()
                self._telemetry.tick()
                if remote:
                    remote.poll()
        except Exception as error:
            self._failure = error

    def _check(self) -> None:
        for error in (self._failure, *(one.error for one in self._desk.listeners.values())):
            if error:
                cause = f"{type(error).__name__}: {reason(error)}"
                raise PyonmfError(f"the engine failed ({cause}); all notes were ended: start again")

    def _wind_down(self, desk_thread: threading.Thread) -> None:
        self._source.stop()
        self.stop()
        desk_thread.join()
        self._drain(0)
        self._desk.end()

    def _close_routes(self) -> None:
        routes, deadline = self._desk.routes, time.monotonic() + _CLOSING_S
        for route in routes.values():
            route.finish(self._desk.time_s)
        for route in routes.values():
            recording = isinstance(route.outlet, RecordOutlet)
            route.wait(None if recording else max(0.0, deadline - time.monotonic()))
        for route in routes.values():
            if isinstance(route.error, PyonmfError):
                raise route.error
