"""A route to an instrument plug-in. Only its set-up names the plug-in and its state's file."""

import functools
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pyonmf.errors import PyonmfError, suggest
from pyonmf.outlets.programs import ProgramSpec
from pyonmf.outlets.sounding import MixerOutlet, SoundingPlan
from pyonmf.plugins.catalog import Plugin, locate
from pyonmf.plugins.player import LivePlayer, OfflinePlayer
from pyonmf.plugins.process import AS_LOADED, Description, Parameter, describe
from pyonmf.plugins.supervisor import Supervisor
from pyonmf.settings import Spec
from pyonmf.setup.document import Node
from pyonmf.setup.plans import ROUTE_KEYS, Declarations
from pyonmf.stage.context import Context

_KEYS = (*SoundingPlan.own_keys, "state", "program")
_FIRST_PROGRAM = "as loaded"  # the program that the plug-in or its state begins with


@functools.lru_cache(maxsize=64)
def _description(plugin: Plugin, state: Path | None, changed_at: tuple[float, ...]) -> Description:
    """Kept, since a set-up is read again at each reload, and a plug-in may be slow to load."""
    return describe(plugin, state)


def _setting_names(parameters: Iterable[Parameter]) -> dict[str, Parameter]:
    """'VCF Freq' is vcf_freq. 'Gain', which a route has already, is plugin_gain."""
    named: dict[str, Parameter] = {}
    for parameter in parameters:
        plain = unicodedata.normalize("NFKD", parameter.name.lower()).encode("ascii", "ignore")
        stem = "_".join(re.findall("[a-z0-9]+", plain.decode())) or str(parameter.number)
        if stem in (*_KEYS, *ROUTE_KEYS, PluginPlan.kind) or stem[0].isdigit():
            stem = f"plugin_{stem}"
        name = stem
        count = 1
        while name in named:
            count += 1
            name = f"{stem}_{count}"
        named[name] = parameter
    return named


def _program_numbers(names: Iterable[str]) -> dict[str, int]:
    """By name, or by number where the name would not tell."""
    numbers: dict[str, int] = {}
    taken = {_FIRST_PROGRAM}
    for number, name in enumerate(names):
        name = " ".join(name.split())[:80]
        is_clear = name and not name.isdigit() and name.casefold() not in taken
        numbers[name if is_clear else str(number)] = number
        taken.add(name.casefold())
    return numbers


class PluginPlan(SoundingPlan):
    """Making it loads the plug-in, in a process of its own, to learn its settings."""

    kind = "plugin"
    own_keys = _KEYS
    finds_own_keys = True

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        given = node.key_names()
        text = given["plugin"].text()
        with given["plugin"].blamed():
            self.plugin = locate(text, given["plugin"].path(declared.folder))
        self.state_file = declared.input(given["state"]).absolute() if "state" in given else None
        if self.state_file and not os.path.exists(self.state_file):
            given["state"].fail(f"there is no file {self.state_file}: check the name")
        files = (self.plugin.path, self.state_file or self.plugin.path)
        with given["plugin"].blamed():
            found = _description(self.plugin, self.state_file, tuple(map(os.path.getmtime, files)))
        self.parameters = _setting_names(found.parameters)
        self.program_numbers = _program_numbers(found.programs)
        self.own_keys = (*_KEYS, *self.parameters)
        super().__init__(name, node, declared)
        self.target = self.plugin.full_path
        self._specs: dict[str, Spec] = {}  # the program is first, since it sets all the others
        if self.program_numbers:
            self._specs["program"] = ProgramSpec(
                (_FIRST_PROGRAM, *self.program_numbers), self._label
            )
        elif "program" in self.keys:
            self.keys["program"].fail(f"{self.plugin.name} has none: give a saved `state`")
        for key, parameter in self.parameters.items():
            ends = f"from {parameter.lowest} to {parameter.highest}"
            self._specs[key] = Spec("number", f"{parameter.name}, {ends}")
        self.settings = self.keys.parse(self._specs)

    def _label(self, program: str) -> str:
        labels = list(self.program_numbers)
        for label in (_FIRST_PROGRAM, *labels):
            if label.casefold() == " ".join(program.casefold().split()):
                return label
        if re.fullmatch("[0-9]+", program) and int(program) < len(labels):
            return labels[int(program)]
        remedy = suggest(program, [label.casefold() for label in labels])
        if len(remedy) > 200:
            remedy = f"use 0 to {len(labels) - 1}, or a name that 'pyonmf run --check' lists"
        raise PyonmfError(f"{self.plugin.name} has no program '{program}': {remedy}")

    def live_specs(self) -> dict[str, Spec]:
        return super().live_specs() | self._specs

    def live_values(self) -> dict[str, Any]:
        parameters = {key: now for key, now in self.settings.items() if key in self.parameters}
        return super().live_values() | parameters

    def identity(self) -> object:
        """Another program opens it anew, so that the parameters beside it are set after it."""
        written = {key: self.keys[key].plain_data() for key in ("state", "program", "outputs")}
        return written, self.plugin, self._stamps

    def describe(self) -> str:
        lines = [super().describe(), f"  parameters: {', '.join(self.parameters) or 'none'}"]
        return "\n".join([*lines, f"  programs: {', '.join(self.program_numbers) or 'none'}"])

    def open(self, context: Context) -> MixerOutlet:
        return _PluginOutlet(self, context)


class _PluginOutlet(MixerOutlet):
    def __init__(self, plan: PluginPlan, context: Context) -> None:
        audio = context.audio
        self._plan = plan
        self._program = _FIRST_PROGRAM
        self._supervisor = Supervisor(
            plan.plugin, plan.state_file, audio.rate, audio.block, context.offline
        )
        for name, value in plan.settings.items():
            self.set(name, value)
        with plan.keys["plugin"].blamed():
            self._supervisor.start()
        kind = OfflinePlayer if context.offline else LivePlayer
        self.player = kind(self._supervisor, audio.rate, audio.block)
        try:
            super().__init__(plan, audio, audio.add_instrument(self.player))
        except BaseException:
            self.player.close()
            raise

    def values(self) -> dict[str, Any]:
        values: dict[str, Any] = {"program": self._program} if self._plan.program_numbers else {}
        for name, parameter in self._plan.parameters.items():
            values[name] = round(self._supervisor.value(parameter.number), 6)
        return values

    def set(self, name: str, value: Any) -> None:
        if name == "program":
            self._program = value
            self._supervisor.set_program(self._plan.program_numbers.get(value, AS_LOADED))
        elif name in self._plan.parameters:
            self._supervisor.set_parameter(self._plan.parameters[name].number, value)
        else:
            super().set(name, value)

    def close(self) -> None:
        super().close()
        self.player.close()
