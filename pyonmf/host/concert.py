"""A set-up, running: the audio graph, the stage, and the thread that joins them."""

import contextlib
import functools
import gc
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from pyonmf.errors import PyonmfError, reason
from pyonmf.events import Event
from pyonmf.host.graph import AudioGraph
from pyonmf.host.mixer import MixerChannel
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


class _SynthOutlet(Outlet):
    def __init__(self, channel: MixerChannel) -> None:
        self._channel = channel

    def note(self, event: Event) -> None:
        self._channel.send(event)

    express = note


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
            self.graph.start()
            while not self._stopping and self.graph.poll():
                self._check()
                show()
                time.sleep(_SHOW_S)
        self._check()

    def _status(self) -> dict[str, Value]:
        dropped = self._inbox.dropped if self._inbox else 0
        return self.graph.status() | {"dropped_packets": dropped}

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
        graph = AudioGraph(setup.audio, channels, outputs=2 * sounding, paced=self._paced)
        self.graph = self.source = stack.enter_context(graph)
        graph.on_lost = lambda _: self.ask("panic")
        stage.reporters.append(self._status)
        if any(plan.own_speakers for plan in listeners):
            noise, _ = graph.add_noise()
            self.pollers.append(lambda: setattr(noise, "playing", stage.speakers.checking))
        for name, one in setup.listeners.items():
            feeds = graph.feeds if one.own_speakers else [graph.inputs[n] for n in one.speakers]
            listener = stage.add_listener(name, graph.rate, graph.inputs[one.channel], feeds)
            graph.add_step(listener.step)
        self._open_controls(stack)
        stack.callback(close_routes, stage)
        # Recordings come last: if another route cannot be opened, no file has been touched.
        for name, plan in sorted(setup.routes.items(), key=lambda item: item[1].kind == "record"):
            stage.routes[name] = Route(self._outlet(plan), plan.note_filter)
        if setup.audio.file and stage.partners:
            self._play_along()
        if setup.start_scene:
            stage.set_scene(setup.start_scene)

    def _play_along(self) -> None:
        """Let a recording be heard beside the improvisers, and let their last answer finish."""
        stage, graph = self.stage, self.source
        heard = {
            s for plan in stage.setup.routes.values() if plan.kind == "synth" for s in plan.sources
        }
        if heard and not heard & stage.listeners.keys():
            graph.add_monitor(min(graph.inputs))
        until_s = ended_s = 0.0

        def look() -> None:
            nonlocal until_s, ended_s
            ended_s = ended_s if graph.file_ended else stage.time_s
            if stage.partners.busy:
                until_s = min(stage.time_s + _RINGING_S, ended_s + _LONGEST_ANSWER_S)

        self.pollers.append(look)
        graph.linger = lambda: stage.time_s < until_s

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
        graph, listeners = self.graph, self.stage.setup.listeners
        if plan.kind == "synth":
            played = (listeners[name] for name in plan.sources if name in listeners)
            expressive = any(listener.settings.expressive for listener in played)
            channel = graph.add_synth(plan.target, expressive)
            outlet = _SynthOutlet(channel)
            channel.gain = outlet.gain = plan.gain

            def follow() -> None:
                if channel.gain != outlet.gain:
                    channel.gain = outlet.gain
                outlet.state = channel.state if graph.audible else "no sound card"

            follow()
            self.pollers.append(follow)
            return outlet
        if plan.is_tape:
            blocks = [block for channel, block in graph.inputs.items() if channel]
            blocks = blocks or [graph.inputs[0]]
            ring = Ring(len(blocks), graph.block, tape.SPARE_S * graph.rate)
            graph.add_step(functools.partial(ring.write, blocks))
            check_output(plan.target)
            return tape.TapeOutlet(make_way(plan.target), graph.rate, len(blocks), ring)
        return self._outlets(self.stage, plan)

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
        self.graph.stop()
        self.stop()
        thread.join()
        self.stage.end()
