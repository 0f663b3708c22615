"""A set-up, running: the pyo graph, the stage, and the thread that joins them."""

import contextlib
import functools
import gc
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from pyonmf.errors import PyonmfError, reason
from pyonmf.host.sound import Sound
from pyonmf.host.source import Source
from pyonmf.host.taps import Step, Tap
from pyonmf.io.files import check_output
from pyonmf.routes import tape
from pyonmf.routes.inbox import Inbox
from pyonmf.routes.midi import MidiInlet
from pyonmf.routes.osc import Value
from pyonmf.routes.record import make_way
from pyonmf.routes.ring import Ring
from pyonmf.routes.route import Outlet, Route
from pyonmf.setup.model import Setup
from pyonmf.setup.plans import RoutePlan
from pyonmf.signals import stopping_on_signals
from pyonmf.stage.commands import Reply, obey
from pyonmf.stage.outlets import close_routes, open_outlet
from pyonmf.stage.page import Page
from pyonmf.stage.pedals import Pedals
from pyonmf.stage.remote import answer_osc
from pyonmf.stage.stage import Stage

_TICK_S, _FINE_TICK_S, _SHOW_S = 0.01, 0.004, 0.1
_RINGING_S, _LONGEST_ANSWER_S = 1.0, 30.0


class Concert:
    """What Performance and the command line both drive.

    `outlets` opens the ends of routes. A file that is not `paced` runs as fast as it can.
    """

    def __init__(
        self,
        setup: Setup,
        outlets: Callable[[Stage, RoutePlan], Outlet] = open_outlet,
        *,
        paced: bool = True,
    ) -> None:
        self.stage, self._outlets, self._paced = Stage(setup), outlets, paced
        self.pollers: list[Callable[[], object]] = []  # called on the stage's thread at each tick
        self.links: list[str] = []  # to the page
        self._stopping = self.running = False
        self._inbox: Inbox | None = None
        self._steps: list[Callable[[], object]] = []  # called on the audio thread in each block
        self._failure: BaseException | None = None

    def stop(self) -> None:
        self._stopping = True

    def ask(self, name: str, *values: object) -> Future[list[Reply]]:
        """Give a command from any thread. The future has its replies, or its PyonmfError."""
        future: Future[list[Reply]] = Future()

        def answer() -> None:
            try:
                future.set_result(obey(self.stage, name, values))
            except PyonmfError as error:
                future.set_exception(error)

        self.stage.post(answer)
        return future

    def run(self, show: Callable[[], object]) -> None:
        with stopping_on_signals(self.stop), contextlib.ExitStack() as stack:
            self._build(stack)
            thread = threading.Thread(target=self._work, name="pyonmf stage", daemon=True)
            gc.freeze()  # a full collection of Numba's objects would take ten blocks
            stack.callback(gc.unfreeze)
            stack.callback(self._wind_down, thread)
            self.running = True
            thread.start()
            self.source.start()
            while not self._stopping and self.source.poll():
                self._check()
                show()
                time.sleep(_SHOW_S)
        self._check()

    def _status(self) -> dict[str, Value]:
        source, dropped = self.source, self._inbox.dropped if self._inbox else 0
        return {"load": source.load, "late_blocks": int(source.late), "dropped_packets": dropped}

    def _build(self, stack: contextlib.ExitStack) -> None:
        stage, setup = self.stage, self.stage.setup
        if setup.page:
            self.links = stack.enter_context(Page(stage, *setup.page)).links
            print(*(f"page: {link}" for link in self.links), sep="\n", flush=True)
        sounding = any(plan.kind == "synth" for plan in setup.routes.values())
        listeners = setup.listeners.values()
        channels = [channel for plan in listeners for channel in (plan.channel, *plan.speakers)]
        if any(plan.is_tape for plan in setup.routes.values()):
            channels += range(1, max(channels) + 1)  # a replay finds each where it was
        channels = sorted(set(channels))
        source = Source(setup.audio, channels, sounding, paced=self._paced)
        self.source = stack.enter_context(source)
        stage.reporters.append(self._status)
        sound = Sound(source.block, any(plan.own_speakers for plan in listeners))
        self._sound = stack.enter_context(contextlib.closing(sound))
        self.pollers.append(lambda: sound.tick(stage.speakers.checking))
        taps = [Tap(signal) for signal in source.signals]
        self._inputs = inputs = {n: tap.samples for n, tap in zip(channels, taps, strict=True)}
        for name, one in setup.listeners.items():
            feeds = sound.feeds if one.own_speakers else [inputs[n] for n in one.speakers]
            self._steps.append(
                stage.add_listener(name, source.rate, inputs[one.channel], feeds).step
            )
        stack.callback(Step(self._step, [*taps, *sound.tables]).close)
        self._open_controls(stack)
        stack.callback(close_routes, stage)
        # Recordings come last: if another route cannot be opened, no file has been touched.
        for name, plan in sorted(setup.routes.items(), key=lambda item: item[1].kind == "record"):
            stage.routes[name] = Route(self._outlet(plan), plan.note_filter)
        sound.connect()
        if setup.audio.file and stage.partners:
            self._play_along()
        if setup.start_scene:
            stage.set_scene(setup.start_scene)

    def _play_along(self) -> None:
        """Let a recording be heard beside the improvisers, and let their last answer finish."""
        stage, source = self.stage, self.source
        heard = {
            s for plan in stage.setup.routes.values() if plan.kind == "synth" for s in plan.sources
        }
        if heard and not heard & stage.listeners.keys():
            self._sound.add_recording(source.signals[0])
        until_s = ended_s = 0.0

        def look() -> None:
            nonlocal until_s, ended_s
            ended_s = ended_s if source.file_ended else stage.time_s
            if stage.partners.busy:
                until_s = min(stage.time_s + _RINGING_S, ended_s + _LONGEST_ANSWER_S)

        self.pollers.append(look)
        source.linger = lambda: stage.time_s < until_s

    def _open_controls(self, stack: contextlib.ExitStack) -> None:
        stage, plan = self.stage, self.stage.setup.control_plan
        if plan.address:
            self._inbox = stack.enter_context(contextlib.closing(Inbox(*plan.address)))
            self.pollers.append(functools.partial(answer_osc, stage, self._inbox))
        if plan.midi_port:
            pedals = Pedals(stage)
            inlet = stack.enter_context(contextlib.closing(MidiInlet(plan.midi_port)))
            self.pollers.append(lambda: pedals.take(inlet.read()))
            stage.reporters.append(lambda: {"midi_in": pedals.refusal or inlet.state})

    def _outlet(self, plan: RoutePlan) -> Outlet:
        source, listeners = self.source, self.stage.setup.listeners
        if plan.kind == "synth":
            played = (listeners[name] for name in plan.sources if name in listeners)
            expressive = any(listener.settings.expressive for listener in played)
            outlet = self._sound.add_synth(plan.target, plan.gain, expressive)
            outlet.state = "ok" if source.audible else "no sound card"
            return outlet
        if plan.is_tape:
            blocks = [block for channel, block in self._inputs.items() if channel]
            blocks = blocks or [self._inputs[0]]
            ring = Ring(len(blocks), source.block, tape.SPARE_S * source.rate)
            self._steps.append(functools.partial(ring.write, blocks))
            check_output(plan.target)
            return tape.TapeOutlet(make_way(plan.target), source.rate, len(blocks), ring)
        return self._outlets(self.stage, plan)

    def _step(self) -> None:
        for step in self._steps:
            step()

    def _work(self) -> None:
        try:
            while not self._stopping:
                self.stage.work(
                    _FINE_TICK_S if self.stage.partners or self.stage.following else _TICK_S
                )
                self.stage.tick()
                for poll in self.pollers:
                    poll()
        except Exception as error:
            self._failure = error
        self.running = False

    def _check(self) -> None:
        for error in (self._failure, *(one.error for one in self.stage.listeners.values())):
            if error:
                cause = f"{type(error).__name__}: {reason(error)}"
                raise PyonmfError(f"the engine failed ({cause}); all notes were ended: start again")

    def _wind_down(self, thread: threading.Thread) -> None:
        self.source.stop()
        self.stop()
        thread.join()
        self.stage.end()
