"""The factor oracle (Allauzen, Crochemore and Raffinot, 1999), built a symbol at a time."""

from collections.abc import Hashable, Iterable


class FactorOracle:
    """State i stands after the first i symbols. Its suffix link leads to where the longest
    repeated suffix of those symbols was first recognised.
    """

    def __init__(self, symbols: Iterable[Hashable] = ()) -> None:
        self.transitions: list[dict[Hashable, int]] = [{}]
        self.links = [-1]
        self._linked_from: list[list[int]] = [[]]
        for symbol in symbols:
            self.add(symbol)

    def add(self, symbol: Hashable) -> None:
        new = len(self.links)
        at = new - 1
        while at >= 0 and symbol not in self.transitions[at]:
            self.transitions[at][symbol] = new
            at = self.links[at]
        self.transitions.append({})
        self.links.append(self.transitions[at][symbol] if at >= 0 else 0)
        self._linked_from.append([])
        self._linked_from[self.links[new]].append(new)

    def relatives(self, state: int) -> list[int]:
        """Other states whose past ends as this one's does: by its link, forwards and back."""
        link = self.links[state]
        earlier = [link, *self._linked_from[link]] if link > 0 else []
        return [other for other in (*earlier, *self._linked_from[state]) if other != state > 0]
