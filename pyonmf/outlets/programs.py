"""The setting `program`, of routes to SoundFonts and plug-ins."""

from collections.abc import Callable, Iterable
from typing import Any

from pyonmf.errors import PyonmfError
from pyonmf.settings import Spec


class ProgramSpec(Spec):
    """A choice of names. `find` gives the one that a user's number or name means."""

    __slots__ = ("_find",)  # which keeps it out of what the page is sent

    def __init__(self, names: Iterable[str], find: Callable[[str], str]) -> None:
        super().__init__("choice", "the sound that it plays", choices=tuple(names))
        self._find = find

    @property
    def range(self) -> str:
        return "a number from 0, or a name"

    def parse(self, value: Any) -> Any:
        if isinstance(value, float) and value.is_integer():  # as Pd sends every number
            value = int(value)
        try:
            return self._find(str(value).strip()[:80])
        except PyonmfError as error:
            raise ValueError(str(error)) from None
