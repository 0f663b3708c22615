"""Learning a listener's piano key by key, while the performance runs."""

import contextlib
import functools
import os
import threading
import time
from collections.abc import Callable
from typing import Any

from pyonmf.arrays import Array
from pyonmf.child import Child
from pyonmf.dictionary.file import Dictionary
from pyonmf.errors import PyonmfError, reason, suggest
from pyonmf.events import HIGHEST_KEY, LOWEST_KEY
from pyonmf.routes.osc import Value
from pyonmf.routes.ring import Ring
from pyonmf.settings import Settings, Spec, checked
from pyonmf.stage.component import Component
from pyonmf.stage.context import Context
from pyonmf.stage.listener import Listener

METHODS = ("struck", "rank-one", "exemplar", "general")  # whose dictionaries come from single notes
_EVERY = Spec("integer", "", 1, 12, "keys")
_SEND_S = 0.1  # of audio at a time
_SPARE_S = 10


def _keys_to_learn(name: str, settings: Settings, every: int) -> list[int]:
    if settings.method not in METHODS:
        raise PyonmfError(f"preset {settings.preset} is not learned by keys: use balanced")
    low = max(settings.lowest_key, LOWEST_KEY)
    high = min(settings.highest_key, HIGHEST_KEY)
    if settings.method == "general" and (low, high) == (LOWEST_KEY, HIGHEST_KEY):
        raise PyonmfError(f"set the lowest and highest key of {name} to its instrument's first")
    if low > high:
        raise PyonmfError(f"the range of {name} holds no key of a piano: widen it")
    return list(range(low, high + 1, every))


class Calibration(Component):
    """Another process hears and computes (learn/calibration.py), and a thread here feeds it.

    The routes are muted meanwhile, or the loudspeakers would be learned too.
    """

    def __init__(self, context: Context) -> None:
        self.running = False
        self.listener = self.text = self.remark = ""
        self.heard: list[int] = []
        self.key = 0  # that is asked for
        self._context = context
        self._inputs: dict[str, tuple[Listener, Array]] = {}
        self._learner: Child | None = None
        self._request = ""  # for the thread: skip, finish or cancel
        self._undo = contextlib.ExitStack()

    def add(self, name: str, listener: Listener, block: Array) -> None:
        """A microphone that may be learned, and the block that it reads."""
        self._inputs[name] = (listener, block)

    def actions(self) -> dict[str, Callable[..., object]]:
        requests = ("skip", "finish", "cancel")
        asking = {f"learn/{request}": functools.partial(self._ask, request) for request in requests}
        return {"learn/start": self._start, **asking}

    def status(self) -> dict[str, Value]:
        return {"learn": "; ".join(filter(None, (self.remark, self.text)))} if self.text else {}

    def details(self) -> dict[str, Any]:
        names = ("running", "listener", "key", "heard", "text", "remark")
        return {"lesson": {name: getattr(self, name) for name in names}}

    def _start(self, *words: str) -> None:
        """[WHO] [EVERY]"""
        context = self._context
        if not words or (len(words) == 1 and words[0] not in self._inputs and words[0].isdigit()):
            words = (next(iter(self._inputs)), *words)
        name = words[0]
        every = checked("every", _EVERY, (*words, 3)[1])
        if self.running:
            raise PyonmfError(f"{self.listener} is being learned: finish or cancel that first")
        if name not in self._inputs:
            raise PyonmfError(f"there is no listener '{name}': {suggest(name, self._inputs)}")
        listener, block = self._inputs[name]
        settings = listener.newest.settings
        keys = _keys_to_learn(name, settings, every)
        self.listener = name
        self.heard = []
        self.text = "getting ready"
        self.remark = self._request = ""
        self.running = True
        if not context.router.muted:
            context.router.mute(True)
            self._undo.callback(context.router.mute, False)
        rate = context.audio.rate
        ring = Ring(1, len(block), _SPARE_S * rate)
        self._undo.callback(context.audio.add_step(functools.partial(ring.write, (block,))))
        order = (keys, rate, settings.method, os.path.abspath(context.setup.folder))
        threading.Thread(
            target=self._learn, args=(order, ring), name="pyonmf calibration", daemon=True
        ).start()

    def _ask(self, request: str) -> None:
        """To `skip` a key, `finish` with the keys heard so far, or `cancel`."""
        if not self.running:
            raise PyonmfError("nothing is being learned: begin with learn/start")
        if self._request in ("", "skip") or request == "cancel":
            self._request = request
        if request == "cancel" and self._learner:
            self._learner.kill()

    def close(self) -> None:
        """The keys heard so far are still saved."""
        if self.running:
            self._ask("finish")

    def _converse(self, learner: Child, order: tuple[Any, ...], ring: Ring) -> Dictionary:
        learner.send(*order)
        for kind, *values in learner:
            if self._request == "cancel":
                break
            if kind == "error":
                raise PyonmfError(values[0])
            if kind == "saved":
                return Dictionary.load(values[0])
            while not self.key and len(ring.read()):
                pass  # what came before the first key was asked for
            self.key, self.heard, self.text, self.remark = values
            if self.key:
                time.sleep(_SEND_S)
                if (request := self._request) == "skip":
                    self._request = ""
                learner.send(request, ring.read().tobytes())
        cancelled = self._request == "cancel"
        raise PyonmfError("cancelled" if cancelled else "the learning stopped: start it again")

    def _learn(self, order: tuple[Any, ...], ring: Ring) -> None:
        result: Dictionary | str
        try:
            with contextlib.closing(Child("pyonmf.learn.calibration")) as self._learner:
                result = self._converse(self._learner, order, ring)
        except PyonmfError as error:
            result = reason(error)
        self._context.jobs.ask(self._conclude, result)

    def _use(self, dictionary: Dictionary) -> None:
        name = os.path.basename(dictionary.path)
        self._context.sources[self.listener].plan.declared.dictionaries[name] = dictionary
        self._context.controls.set_by_hand({self.listener: {"dictionary": name}})
        self.text = f"saved {name} from {len(self.heard)} keys, and now using it"

    def _conclude(self, result: Dictionary | str) -> None:
        self._undo.close()
        self.key = 0
        self.remark = ""
        if isinstance(result, Dictionary):
            self._context.jobs.attempt("learn", self._use, result)
        else:
            self.text = result
        self.running = False
