"""The setting `program`, of routes to SoundFonts and plug-ins."""

import re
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
        text = re.sub(r"^([0-9]+)\.0$", r"\1", str(value).strip())  # Pd sends only floats
        try:
            return self._find(text[:80])
        except PyonmfError as error:
            raise ValueError(str(error)) from None
