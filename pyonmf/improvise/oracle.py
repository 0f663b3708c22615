"""The factor oracle (Allauzen, Crochemore and Raffinot, 1999), built a symbol at a time."""

from array import array
from collections.abc import Iterable


class FactorOracle:
    """State i stands after the first i symbols. Its suffix link leads to where the longest
    repeated suffix of those symbols was first recognised.

    All is kept in flat arrays: an object per state would take milliseconds to collect or free.
    """

    def __init__(self, symbols: Iterable[int] = ()) -> None:
        self.links = array("i", [-1])
        self._symbols = array("i", [-1])  # all transitions into a state carry its symbol
        # Chains that end in -1, newest first: a state's transitions, and the states linked to it.
        self._last_edge = array("i", [-1])
        self._earlier_edge = array("i")
        self._targets = array("i")
        self._last_child = array("i", [-1])
        self._earlier_child = array("i", [-1])
        for symbol in symbols:
            self.add(symbol)

    def __len__(self) -> int:
        return len(self.links) - 1

    def step(self, state: int, symbol: int) -> int | None:
        """Where `symbol` leads from `state`."""
        edge = self._last_edge[state]
        while edge >= 0:
            if self._symbols[self._targets[edge]] == symbol:
                return self._targets[edge]
            edge = self._earlier_edge[edge]
        return None

    def add(self, symbol: int) -> None:
        new = len(self.links)
        at = new - 1
        link = None
        self._symbols.append(symbol)
        while at >= 0 and (link := self.step(at, symbol)) is None:
            self._earlier_edge.append(self._last_edge[at])
            self._last_edge[at] = len(self._targets)
            self._targets.append(new)
            at = self.links[at]
        link = link or 0
        self.links.append(link)
        self._last_edge.append(-1)
        self._last_child.append(-1)
        self._earlier_child.append(self._last_child[link])
        self._last_child[link] = new

    def _linked_from(self, state: int) -> list[int]:
        found = []
        child = self._last_child[state]
        while child >= 0:
            found.append(child)
            child = self._earlier_child[child]
        return found[::-1]

    def relatives(self, state: int) -> list[int]:
        """Other states whose past ends as this one's does: by its link, forwards and back."""
        link = self.links[state]
        earlier = [link, *self._linked_from(link)] if link > 0 else []
        return [other for other in (*earlier, *self._linked_from(state)) if other != state > 0]
