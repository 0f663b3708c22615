"""The live settings of a stage's sources and routes, which may share a name."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pyonmf.errors import PyonmfError, suggest
from pyonmf.routes.osc import Value
from pyonmf.routes.route import Route
from pyonmf.settings import Spec, checked
from pyonmf.setup.plans import RoutePlan
from pyonmf.stage.component import Source

Changes = Mapping[str, Mapping[str, Any]]  # by source or route, new values of its settings


class RouteControls:
    """A route's settings, with the methods that a Source has for its own."""

    def __init__(self, plan: RoutePlan, route: Route) -> None:
        self._plan = plan
        self._route = route
        self._values = plan.live_values()

    def specs(self) -> dict[str, Spec]:
        return self._plan.live_specs() | self._route.outlet.specs()

    def values(self) -> dict[str, Any]:
        return self._values | self._route.outlet.values()

    def check(self, changes: Mapping[str, Any]) -> None:
        specs = self.specs()
        for name, value in changes.items():
            if name not in specs:
                raise PyonmfError(f"there is no live setting '{name}': {suggest(name, specs)}")
            checked(name, specs[name], value)

    def set(self, changes: Mapping[str, Any]) -> None:
        specs = self.specs()
        for name, given in changes.items():
            value = checked(name, specs[name], given)
            if name == "transpose":
                self._route.filter = replace(self._route.filter, transpose=value)
            else:
                self._route.outlet.set(name, value)
            if name in self._values:
                self._values[name] = value


_Owner = Source | RouteControls


class Controls:
    """Where a source and a route share a name, a setting that both have is the route's."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}  # these two are replaced whole, for other threads
        self.routes: dict[str, RouteControls] = {}
        self.switched_at = 0.0  # when a command last changed a dictionary
        self.by_hand: dict[str, dict[str, Value]] = {}
        self._at_first: dict[str, dict[str, Value]] = {}

    @property
    def targets(self) -> list[str]:
        routes = (name for name, route in self.routes.items() if route.specs())
        return list(dict.fromkeys([*self.sources, *routes]))

    def _owners(self, target: str) -> list[_Owner]:
        source = self.sources.get(target)
        route = self.routes.get(target)
        if not (source or route):
            hint = suggest(target, self.targets)
            raise PyonmfError(f"there is no listener, improviser or route '{target}': {hint}")
        return [owner for owner in (source, route) if owner]

    def specs(self, target: str) -> dict[str, Spec]:
        return {key: spec for owner in self._owners(target) for key, spec in owner.specs().items()}

    def values(self, target: str) -> dict[str, Value]:
        return {key: now for owner in self._owners(target) for key, now in owner.values().items()}

    def section(self, target: str, key: str) -> str:
        """The section of the set-up that a setting is written in."""
        if target not in self.sources or (
            target in self.routes and key in self.routes[target].specs()
        ):
            return "routes"
        return self.sources[target].plan.section

    def changed(self) -> dict[str, dict[str, Value]]:
        """Per target, the values that are no longer the set-up's."""
        changes = {}
        for target, first in list(self._at_first.items()):
            values = self.values(target).items()
            changes[target] = {key: now for key, now in values if now != first.get(key, now)}
        return {target: values for target, values in changes.items() if values}

    def _by_owner(self, changes: Changes) -> Iterator[tuple[_Owner, dict[str, Any]]]:
        for target, values in changes.items():
            for owner in self._owners(target):
                of_route = isinstance(owner, RouteControls)
                own = {
                    key: value
                    for key, value in values.items()
                    if (self.section(target, key) == "routes") == of_route
                }
                if own:
                    yield owner, own

    def check(self, changes: Changes) -> None:
        for owner, own in self._by_owner(changes):
            owner.check(own)

    def apply(self, changes: Changes) -> None:
        """Make all of the changes or, if one is refused, none."""
        self.check(changes)
        for target in changes:
            self._at_first[target] = self.values(target) | self._at_first.get(target, {})
        for owner, own in self._by_owner(changes):
            owner.set(own)

    def set_by_hand(self, changes: Changes) -> None:
        """As `apply`, for changes that are a person's and not a scene's, which `keep` keeps."""
        self.apply(changes)
        for target, keys in changes.items():
            values = self.values(target)
            self.by_hand.setdefault(target, {}).update((key, values[key]) for key in keys)

    def rebase(self, written: Changes) -> None:
        """After a reload: the set-up now gives these values, and some targets may be gone."""
        for target in self._at_first.keys() - {*self.targets}:
            del self._at_first[target]
            self.by_hand.pop(target, None)
        for target, first in self._at_first.items():
            first |= written.get(target, {})
        for target, values in self.by_hand.items():
            for key in values.keys() - (self.specs(target).keys() - written.get(target, {})):
                del values[key]
