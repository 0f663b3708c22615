"""Scenes: which routes are open, and the settings that they and cues change."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyonmf.errors import PyonmfError, suggest
from pyonmf.routes.osc import Value
from pyonmf.setup.plans import Scene
from pyonmf.stage.controls import Changes, Controls
from pyonmf.stage.router import Router


class Scenes:
    """`plans` are the set-up's scenes, of which `first` holds at the start."""

    def __init__(
        self, plans: Mapping[str, Scene], first: str, router: Router, controls: Controls
    ) -> None:
        self.plans = plans
        self.first = first
        self.current = ""
        self._router = router
        self._controls = controls
        self._before: dict[str, dict[str, Value]] = {}  # of all that scenes and cues have changed

    def adopt(self, plans: Mapping[str, Scene], first: str, written: Changes) -> None:
        """After a reload: stay in the present scene if it is among `plans`, and else go to `first`.

        `written` are the settings that the set-up now gives other values.
        """
        self.plans = plans
        self.first = first
        targets = self._controls.targets
        for target, before in list(self._before.items()):
            known = self._controls.values(target) if target in targets else {}
            self._before[target] = {
                key: written.get(target, {}).get(key, value)
                for key, value in before.items()
                if key in known
            }
            if not known:
                del self._before[target]
        if self.current not in plans:
            self.current = first
            if first:
                self._router.announce("scene", first)
        self._router.open_only(plans[self.current].routes if self.current else None)

    def check(self, name: str) -> None:
        if name not in self.plans:
            raise PyonmfError(f"there is no scene '{name}': {suggest(name, self.plans)}")

    def begin(self, name: str) -> None:
        """A scene whose settings are refused changes nothing."""
        self.check(name)
        try:
            self.change(self.plans[name].changes)
        except PyonmfError as error:
            raise PyonmfError(f"scene {name} is refused: {error}") from None
        self.current = name
        self._router.open_only(self.plans[name].routes)
        self._router.announce("scene", name)

    def change(self, changes: Changes) -> None:
        """Change settings, so that `recall` can take the changes back."""
        self._remember(changes)
        self._controls.apply(changes)

    def _remember(self, changes: Changes) -> None:
        for target, keys in changes.items():
            values = self._controls.values(target)
            before = self._before.setdefault(target, {})
            before |= {key: values[key] for key in (keys.keys() & values) - before.keys()}

    def recall(self, steps: Sequence[str | Changes]) -> None:
        """As if only the first scene and then these steps had happened: scenes, or changes.

        The scenes on the way send nothing, and do not save or forget again.
        """
        steps = [self.first, *steps] if self.first else steps
        names = [step for step in steps if isinstance(step, str)]
        changes = [self.plans[step].changes if isinstance(step, str) else step for step in steps]
        wanted: dict[str, dict[str, Any]] = {t: dict(old) for t, old in self._before.items()}
        for step in changes:
            self._remember(step)
            for target, values in step.items():
                settings = values.keys() & self._controls.values(target)
                wanted.setdefault(target, {}).update((key, values[key]) for key in settings)
        self._controls.apply(wanted)
        if names:
            self.begin(names[-1])
            self._controls.apply(wanted)  # a cue after that scene may have changed its settings
