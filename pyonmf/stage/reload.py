"""Taking up an edited set-up while the performance runs.

All that is slow or can fail is done first, on another thread, and changes nothing. Then the stage's
thread swaps the entries that differ.
"""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pyonmf.errors import PyonmfError
from pyonmf.routes.route import Outlet, Route
from pyonmf.setup.model import SetupPlan
from pyonmf.setup.plans import Plan
from pyonmf.setup.score import ScorePlan
from pyonmf.stage.checks import check_commands
from pyonmf.stage.score import Following
from pyonmf.stage.stage import Stage
from pyonmf.stage.triggers import Triggers

_HOST_KEYS = ("audio", "control", "page")
Values = dict[str, dict[str, Any]]  # by source or route


def _follows_alike(old: ScorePlan, new: ScorePlan) -> bool:
    """Whether the follower of `old` can go on with `new`."""
    return (
        (old.score.data, old.score.numbering, old.score.player)
        == (new.score.data, new.score.numbering, new.score.player)
        and (old.listener, old.soundfont) == (new.listener, new.soundfont)
        and old.score.pitches.tolist() == new.score.pitches.tolist()
    )


def _same_place(old: Following, new: ScorePlan) -> float:
    """The quarter of the same printed bar and beat, or else the same quarter."""
    quarter = old.position.score_quarter
    bar, beat, time = old.plan.score.printed(quarter)
    try:
        return replace(new.score, numbering="printed").locate(bar, beat, time=time)
    except PyonmfError:
        return min(quarter, new.score.length)


def _plans(setup: SetupPlan) -> Iterator[Plan]:
    yield from setup.sources.values()
    yield from setup.routes.values()


def _written(setup: SetupPlan) -> Values:
    values: Values = {}
    for plan in _plans(setup):
        values.setdefault(plan.name, {}).update(plan.live_values())
    return values


def _edited(old: Mapping[str, Mapping[str, Any]], new: Mapping[str, Mapping[str, Any]]) -> Values:
    """The values of `new` that are not those of `old`."""
    return {
        target: {key: now for key, now in values.items() if old.get(target, {}).get(key) != now}
        for target, values in new.items()
    }


class Reload:
    """Making one reads the set-up again and opens what is new. `commit` then swaps it in.

    `restart` names what was edited, but stays as it is until the next start.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._old = stage.setup
        self._new = new = stage.setup.read_again()
        check_commands(new)
        self.restart = self._keep_what_runs()
        self._outlets: dict[str, Outlet] = {}
        self._context = replace(stage.context, setup=new, opening={})
        with contextlib.ExitStack() as undo:
            self._open(undo)
            undo.pop_all()

    def _keep_what_runs(self) -> list[str]:
        """Put into the new set-up the running parts that cannot be swapped, and name them."""
        old = self._old
        new = self._new
        audio = self._stage.context.audio
        if old.listeners.keys() != new.listeners.keys():
            raise PyonmfError("a listener was added or removed, which needs a restart")
        restart = []
        for name, plan in old.listeners.items():
            if not new.listeners[name].continues(plan):
                restart.append(f"listener {name}")
                new.sources[name] = new.listeners[name] = plan
        for name, route in new.routes.items():
            before = old.routes.get(name)
            in_use = [one.target for one in old.routes.values() if one.records]
            if before and route.continues(before):
                continue
            if route.records and route.target in in_use:
                if not before or before.target != route.target:
                    raise PyonmfError(f"route {name} takes over a recording, which needs a restart")
                restart.append(f"route {name}")
                new.routes[name] = before
        if new.outputs > len(audio.output) or not {*new.input_channels} <= audio.inputs.keys():
            raise PyonmfError("it uses more of the card's inputs or outputs, which needs a restart")
        for key in _HOST_KEYS:
            if getattr(old, key) != getattr(new, key):
                restart.append(key)
                setattr(new, key, getattr(old, key))
        if old.control_plan.midi_port != new.control_plan.midi_port:
            restart.append("control's MIDI port")
            new.control_plan = replace(new.control_plan, midi_port=old.control_plan.midi_port)
        return restart

    def _open(self, undo: contextlib.ExitStack) -> None:
        stage = self._stage
        context = self._context
        new = self._new
        self._cues = stage.make_cues(new)
        following = stage.following
        if not (following and new.score and _follows_alike(following.plan, new.score)):
            context.following = stage.make_following(new, self._cues)
        for name, plan in new.sources.items():
            before = self._old.sources.get(name)
            if not (before and plan.continues(before)):
                context.opening[name] = plan.open(context)
                undo.callback(context.opening[name].close)
        for route in sorted(new.routes.values(), key=lambda plan: plan.records):
            earlier = self._old.routes.get(route.name)
            if not (earlier and route.continues(earlier)):
                self._outlets[route.name] = stage.open_outlet(route, context)
                undo.callback(self._outlets[route.name].close)

    def commit(self) -> list[Route]:
        """On the stage's thread. Gives the routes that it has begun to close."""
        stage = self._stage
        in_force = {target: stage.controls.values(target) for target in stage.controls.targets}
        stage.setup = self._new
        stage.context = self._context
        self._swap_sources()
        closing = self._swap_routes()
        self._swap_score()
        stage.triggers.advance(float("inf"))
        stage.triggers = Triggers(self._new.scenes, stage.deliver)
        self._swap_settings(in_force)
        for component in stage.components:
            component.reloaded(self._new)
        return closing

    def _swap_sources(self) -> None:
        stage = self._stage
        opened = self._context.opening
        running = stage.sources
        for name, source in running.items():
            if name in opened or name not in self._new.sources:
                stage.router.end_notes_of(name)
                stage.jobs.attempt(name, source.close)
            else:
                stage.jobs.attempt(name, source.adopt, self._new.sources[name])
        stage.controls.sources = {name: (running | opened)[name] for name in self._new.sources}
        opened.clear()

    def _swap_routes(self) -> list[Route]:
        stage = self._stage
        closing = []
        for name in list(stage.routes):
            route = stage.detach_route(name)
            plan = self._new.routes.get(name)
            if not plan or name in self._outlets:
                route.finish(stage.time_s)
                closing.append(route)
                continue
            if plan.sources != self._old.routes[name].sources:  # their note-offs would not come
                route.release(stage.time_s)
            route.filter = plan.note_filter
            stage.attach_route(plan, route)
        for name, outlet in self._outlets.items():
            stage.add_route(self._new.routes[name], outlet)
        return closing

    def _swap_score(self) -> None:
        stage = self._stage
        old = stage.following
        stage.following = new = self._context.following
        listeners = self._context.listeners
        plan = self._new.score
        if old and old is not new:
            listeners[old.plan.listener].feed_follower(None)
            old.observers.clear()
        if not (new and plan and self._cues):
            return
        if new is not old:
            listeners[plan.listener].feed_follower(new.follower)
        if old:
            quarter = old.position.score_quarter
            if new is not old:
                quarter = _same_place(old, plan)
                new.move(quarter)
                new.run(old.follower.running)
            self._cues.take_over(old.cues, quarter)
        new.plan = plan
        new.cues = self._cues

    def _swap_settings(self, in_force: Values) -> None:
        """A setting keeps its value, unless the file or the present scene now gives another."""
        stage = self._stage
        scenes = stage.scenes
        edited = _edited(_written(self._old), _written(self._new))
        old_scene = scenes.plans.get(scenes.current)
        scenes.adopt(self._new.scenes, self._new.start_scene, edited)
        stage.controls.rebase(edited)
        scene = scenes.plans.get(scenes.current)
        of_scene = scene.changes if scene else {}
        scene_edits = _edited(old_scene.changes if old_scene else {}, of_scene)
        for target in stage.controls.targets:
            wanted = in_force.get(target, {}).copy()
            if target in stage.routes:  # a plug-in has its own values still, or has new ones
                for key in stage.routes[target].outlet.values():
                    wanted.pop(key, None)
            for key, value in edited.get(target, {}).items():
                wanted[key] = of_scene.get(target, {}).get(key, value)
            wanted |= scene_edits.get(target, {})
            # A route's outlet may have been kept, so that its values are all set again.
            known = stage.controls.values(target)
            changes = {key: value for key, value in wanted.items() if key in known}
            if target not in stage.routes:
                changes = {key: value for key, value in changes.items() if value != known[key]}
            stage.jobs.attempt(target, stage.controls.apply, {target: changes})
