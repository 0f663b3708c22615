"""The improvisers of a performance."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pyonmf.events import NoteEvent
from pyonmf.improvise.improviser import Improviser
from pyonmf.setup.improvisers import ImproviserPlan


class Partner:
    def __init__(self, name: str, plan: ImproviserPlan) -> None:
        self._name, self._plan = name, plan
        self._improviser = Improviser(plan.midi_file, **plan.controls)

    def note(self, source: str, event: NoteEvent) -> None:
        if source in self._plan.sources:
            self._improviser.hear(event)

    def play(self, time_s: float) -> Iterator[NoteEvent]:
        for event in self._improviser.play(time_s):
            yield replace(event, channel=self._plan.midi_channel, instrument=self._name)

    def panic(self, time_s: float) -> None:
        self._improviser.stop(time_s)

    def values(self) -> dict[str, Any]:
        return dict(self._improviser.controls)

    def set(self, changes: Mapping[str, Any]) -> None:
        self._improviser.set(**changes)
