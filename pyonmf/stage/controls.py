"""The live settings of a stage's listeners, improvisers and routes, which may share a name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from pyonmf.errors import PyonmfError, suggest
from pyonmf.routes.osc import Value
from pyonmf.settings import Spec, checked

if TYPE_CHECKING:
    from pyonmf.stage.stage import Stage


class Controls:
    def __init__(self, stage: "Stage") -> None:
        self._stage, self._setup = stage, stage.setup
        self._dictionaries = {n: plan.dictionary_name for n, plan in self._setup.listeners.items()}
        self._routes = {name: plan.live_values for name, plan in self._setup.routes.items()}
        self._at_first: dict[str, dict[str, Value]] = {}
        self.switched_at = 0.0  # when a command last changed a dictionary

    @property
    def targets(self) -> list[str]:
        routes = (name for name, values in self._routes.items() if values)
        return list(dict.fromkeys([*self._stage.listeners, *self._stage.partners, *routes]))

    def specs(self, target: str) -> dict[str, Spec]:
        return self._setup.live_specs(target)

    def values(self, target: str) -> dict[str, Value]:
        if target not in self.targets:
            hint = suggest(target, self.targets)
            raise PyonmfError(f"there is no listener, improviser or route '{target}': {hint}")
        values: dict[str, Value] = {}
        if partner := self._stage.partners.get(target):
            values |= partner.values()
        if listener := self._stage.listeners.get(target):
            settings = listener.newest.settings
            values |= {k: getattr(settings, k) for k, spec in settings.specs().items() if spec.live}
            values["dictionary"] = self._dictionaries[target]
        return values | self._routes.get(target, {})

    def changed(self) -> dict[str, dict[str, Value]]:
        """Per target, the values that are no longer the set-up's."""
        changes = {
            target: {key: now for key, now in self.values(target).items() if now != first[key]}
            for target, first in list(self._at_first.items())
        }
        return {target: values for target, values in changes.items() if values}

    def set(self, target: str, changes: Mapping[str, object]) -> None:
        self._at_first.setdefault(target, self.values(target))
        own = {k: v for k, v in changes.items() if k not in self._routes.get(target, {})}
        if own and target in self._stage.partners:
            self._stage.partners[target].set(own)
        elif own:
            self._set_listener(target, own.copy())
        for key in changes.keys() - own.keys():
            value = self._routes[target][key] = checked(key, self.specs(target)[key], changes[key])
            route = self._stage.routes[target]
            if key == "transpose":
                route.filter = replace(route.filter, transpose=value)
            else:
                route.outlet.gain = value

    def _set_listener(self, target: str, changes: dict[str, object]) -> None:
        listener, known = self._stage.listeners[target], self._setup.dictionaries
        name = str(changes.pop("dictionary", self._dictionaries[target]))
        listener.newest.set(changes)
        if name != self._dictionaries[target]:
            plan = self._setup.listeners[target]
            if name not in known and name != plan.dictionary_name:  # its own need have no name
                raise PyonmfError(
                    f"the set-up names no dictionary '{name}': {suggest(name, known)}"
                )
            listener.replace(listener.newest.successor(known.get(name, plan.dictionary)))
            self._dictionaries[target] = name
