"""Learning a listener's piano key by key, while the performance runs."""

import contextlib
import os
import threading
import time
from typing import TYPE_CHECKING, Any

from pyonmf.dictionary.file import Dictionary
from pyonmf.errors import PyonmfError, reason, suggest
from pyonmf.events import HIGHEST_KEY, LOWEST_KEY
from pyonmf.routes.osc import Value
from pyonmf.routes.ring import Ring
from pyonmf.settings import Spec, checked
from pyonmf.stage.child import Child

if TYPE_CHECKING:
    from pyonmf.stage.stage import Stage

METHODS = ("struck", "rank-one", "exemplar", "general")  # whose dictionaries come from single notes
_EVERY = Spec("integer", "", 1, 12, "keys")
_SEND_S, _SPARE_S = 0.1, 10


class Lesson:
    """Another process hears and computes (learn/pupil.py), and a thread here feeds it.

    The routes are muted meanwhile, or the loudspeakers would be learned too.
    """

    def __init__(self, stage: "Stage") -> None:
        self._stage = stage
        self._pupil: Child | None = None
        self.listener = self.text = self.remark = ""
        self.heard: list[int] = []
        self.key = 0  # that is asked for
        self.running = self._muted = False
        self._wish = ""  # for the thread: skip, finish or cancel

    def status(self) -> dict[str, Value]:
        return {"learn": "; ".join(filter(None, (self.remark, self.text)))} if self.text else {}

    def progress(self) -> dict[str, object]:
        names = ("running", "listener", "key", "heard", "text", "remark")
        return {name: getattr(self, name) for name in names}

    def start(self, *words: str) -> None:
        """[WHO] [EVERY]"""
        stage = self._stage
        if len(words) < 2 and (
            not words or (words[0] not in stage.listeners and words[0].isdigit())
        ):
            words = (next(iter(stage.setup.listeners)), *words)
        name, every = words[0], checked("every", _EVERY, (*words, 3)[1])
        if self.running:
            raise PyonmfError(f"{self.listener} is being learned: finish or cancel that first")
        if name not in stage.listeners:
            raise PyonmfError(f"there is no listener '{name}': {suggest(name, stage.listeners)}")
        listener = stage.listeners[name]
        settings, rate = listener.newest.settings, listener.newest.sample_rate
        if settings.method not in METHODS:
            raise PyonmfError(f"preset {settings.preset} is not learned by keys: use balanced")
        low, high = max(settings.lowest_key, LOWEST_KEY), min(settings.highest_key, HIGHEST_KEY)
        if settings.method == "general" and (low, high) == (LOWEST_KEY, HIGHEST_KEY):
            raise PyonmfError(f"set the lowest and highest key of {name} to its instrument's first")
        if low > high:
            raise PyonmfError(f"the range of {name} holds no key of a piano: widen it")
        self.listener, self.heard, keys = name, [], list(range(low, high + 1, every))
        self.running, self._wish, self.text, self.remark = True, "", "getting ready", ""
        self._muted = not stage.muted
        stage.mute(True)
        ring = Ring(1, listener.block_size, _SPARE_S * rate)
        listener.copy_to(ring)
        order = {"keys": keys, "rate": rate, "method": settings.method}
        order["folder"] = os.path.abspath(stage.setup.folder)
        threading.Thread(
            target=self._teach, args=(order, ring), name="pyonmf lesson", daemon=True
        ).start()

    def ask(self, wish: str) -> None:
        """To `skip` a key, `finish` with the keys heard so far, or `cancel`."""
        if not self.running:
            raise PyonmfError("nothing is being learned: begin with learn/start")
        if self._wish in ("", "skip") or wish == "cancel":
            self._wish = wish
        if wish == "cancel" and self._pupil:
            self._pupil.kill()

    def end(self) -> None:
        """With the performance. The keys heard so far are still saved."""
        if self.running:
            self.ask("finish")

    def _converse(self, pupil: Child, order: dict[str, Any], ring: Ring) -> Dictionary:
        pupil.send(order)
        while (answer := pupil.receive()) and self._wish != "cancel":
            if "error" in answer:
                raise PyonmfError(answer["error"])
            if "saved" in answer:
                return Dictionary.load(answer["saved"])
            while not self.key and len(ring.read()):
                pass  # what came before the first key was asked for
            self.key, self.heard = answer["key"], answer["heard"]
            self.text, self.remark = answer["text"], answer["remark"]
            if self.key:
                time.sleep(_SEND_S)
                if (wish := self._wish) == "skip":
                    self._wish = ""
                audio = ring.read().tobytes()
                pupil.send([wish, len(audio)], audio)
        cancelled = self._wish == "cancel"
        raise PyonmfError("cancelled" if cancelled else "the learning stopped: start it again")

    def _teach(self, order: dict[str, Any], ring: Ring) -> None:
        result: Dictionary | str
        try:
            with contextlib.closing(Child("pyonmf.learn.pupil")) as self._pupil:
                result = self._converse(self._pupil, order, ring)
        except PyonmfError as error:
            result = reason(error)
        self._stage.post(self._conclude, result)

    def _conclude(self, result: Dictionary | str) -> None:
        stage = self._stage
        stage.listeners[self.listener].copy_to(None)
        if isinstance(result, Dictionary):
            name = os.path.basename(result.path)
            stage.setup.dictionaries[name] = result
            stage.controls.set(self.listener, {"dictionary": name})
            result = f"saved {name} from {len(self.heard)} keys, and now using it"
        if self._muted:
            stage.mute(False)
        self.running, self.key, self.text, self.remark = False, 0, result, ""
