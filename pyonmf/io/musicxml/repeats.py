"""The order in which measures are played: repeats, endings, da capo, dal segno, coda and fine."""

import re
import warnings
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from pyonmf.errors import PyonmfError, PyonmfWarning
from pyonmf.io.bars import MOST_BARS, too_long
from pyonmf.io.files import PathLike
from pyonmf.io.musicxml.column import Column
from pyonmf.io.musicxml.marks import CLOSING, DANCES, Mark

_WITH_REPEATS = re.compile(r"\b(con|with|mit|avec) (le |la |les )?(rep|rip|rép|wiederh)")
_KINDS = (*CLOSING, "segno", "coda", "trio", "forward", "ending", "dance", "key change")
_MOST_JUMPS, _MOST_ENDINGS = 100, 100
Signs = dict[str, dict[int, Mark]]  # by kind, then by measure


@dataclass
class Ending:
    """A numbered bracket, from its first measure to its last."""

    first: int
    last: int
    times: frozenset[int]


@dataclass(eq=False)
class Repeat:
    """A passage that is played `times` times, or as often as its endings say."""

    start: int
    times: int = 2
    endings: list[Ending] = field(default_factory=list)
    after_jump: bool = False


def _ends_a_bar_later(index: int, columns: Sequence[Column], signs: Signs) -> bool:
    if index in signs["final"] or index in signs["backward"]:
        return False
    if any(index + 1 in signs[kind] for kind in ("coda", "forward", "ending")):
        return False
    new_meter = any(column.meter for column in columns[index + 2 : index + 3])
    return index + 1 in signs["backward"] or (new_meter and not columns[index + 1].meter)


def _signs(columns: Sequence[Column]) -> Signs:
    """Any part's mark holds for all. Of several, the one that says most is kept."""
    signs: Signs = {kind: {} for kind in _KINDS}
    for index, column in enumerate(columns):
        for mark in sorted(column.marks, key=lambda m: (bool(m.name), m.value, len(m.times))):
            if mark.kind in signs:
                other = signs[mark.kind].get(index, mark)
                signs[mark.kind][index] = mark._replace(words=mark.words or other.words)
    for kind in ("dacapo", "dalsegno"):
        found, signs[kind] = signs[kind], {}
        for index, mark in found.items():
            # Mere words may be a title, or begin a bar early, in one part or for their length.
            if mark.name:
                signs[kind][index] = mark
            elif index + 1 not in found and (index or mark.at):
                signs[kind][index + _ends_a_bar_later(index, columns, signs)] = mark
    _add_ending_starts(signs, len(columns))
    _add_trios(columns, signs)
    return signs


def _add_ending_starts(signs: Signs, count: int) -> None:
    """A bracket of which only the end is marked begins after the one before, or in its last bar."""
    times: frozenset[int] | None = None  # of the bracket that an end mark would belong to
    after_ending = None  # the measure after the last ending that went back
    for index in range(count):
        if index in signs["forward"] and index != after_ending:
            times = after_ending = None
        if index in signs["ending"]:
            times = signs["ending"][index].times
            after_ending = None
        stop = signs["ending stop"].get(index)
        if stop and times is None:
            if after_ending is not None and 1 not in stop.times:
                signs["ending"][after_ending] = Mark(0, "ending", times=stop.times)
                times = stop.times
            elif index in signs["backward"]:
                times = stop.times or frozenset({1})
                signs["ending"][index] = Mark(0, "ending", times=times)
        if index in signs["backward"]:
            after_ending = None if times is None else index + 1
            times = None
        elif stop and 1 not in (times or ()):
            times = after_ending = None
    signs["ending"] = dict(sorted(signs["ending"].items()))


def _names_its_end(jump: Mark) -> bool:
    """Whether it asks for only a part again, as "Menuetto da capo" and "D.C. al Fine" do."""
    return bool(DANCES.search(jump.words)) or "fine" in jump.words


def _add_trios(columns: Sequence[Column], signs: Signs) -> None:
    """Finds the trio that has no heading, before a da capo that has no Fine.

    It begins with a new key after a double bar, or after a final bar line, or else after the
    dance's two repeated strains.
    """
    start = 0
    for index, jump in sorted(signs["dacapo"].items())[:_MOST_JUMPS]:
        headings = [at for at in signs["dance"] if start <= at < index]
        restarts = [at for at in _movements(columns, signs) if at <= index]
        start = max(headings) if headings else max(start, restarts[-1])
        inside = range(start + 1, index + 1)
        marked = any(at in inside for kind in ("trio", "tocoda", "coda") for at in signs[kind])
        if (
            _names_its_end(jump)
            and not marked
            and not any(at + 1 in inside for at in signs["fine"])
        ):
            ends = ("backward", "ending stop", "final", "double bar")
            sections = [
                at
                for at in inside
                if any(at - 1 in signs[kind] for kind in ends) and at not in signs["ending"]
            ]
            strains = [
                next((at for at in sections if at > repeat), index + 1)
                for repeat in islice((at for at in signs["backward"] if start <= at < index), 2)
            ]
            found = (
                [at for at in sections if at in signs["key change"]]
                or [
                    a
                    for a in sections
                    if a - 1 in signs["final"] and a - 1 not in signs["backward"]
                ]
                or [at for at in reversed(strains) if at <= index and DANCES.search(jump.words)]
            )
            if found:
                signs["trio"][found[0]] = Mark(0, "trio")
        start = index + 1
    signs["trio"] = dict(sorted(signs["trio"].items()))


def _movements(columns: Sequence[Column], signs: Signs) -> list[int]:
    """Where movements begin: the numbers start again, or a new meter follows a final bar line."""
    starts = [0]
    for index in range(1, len(columns)):
        before, column = columns[index - 1], columns[index]
        again = column.name in ("0", "1") and before.name not in ("0", "1")
        closed = index - 1 in signs["final"] and index - 1 not in signs["backward"]
        closed = closed or index - 1 in signs["dacapo"]
        within = index - 1 in signs["fine"] or index in signs["trio"] or index in signs["coda"]
        if (again or (closed and column.meter)) and not within:
            starts.append(index)
    return starts


def _last_of_ending(first: int, signs: Signs, count: int, opens: bool) -> int:
    """Brackets are often drawn shorter than their ending, or never closed."""
    stop = None
    for index in range(first, count):
        if index > first and index in signs["ending"]:
            return index - 1 if stop is None and opens else first if stop is None else stop
        if index > first and index in signs["forward"]:
            break
        if index in signs["backward"]:
            goes_on = index + 1 in signs["ending"] and 1 not in signs["ending"][index + 1].times
            if opens or goes_on or (stop is None and index in signs["ending stop"]):
                return index
            break
        if stop is None and index in signs["ending stop"]:
            stop = index
            if index + 1 in signs["ending"]:
                break
    return first if stop is None else stop


def find_endings(columns: Sequence[Column]) -> list[list[Ending]]:
    """The brackets, in sets of alternatives."""
    signs = _signs(columns)
    groups: list[list[Ending]] = []
    for first, mark in signs["ending"].items():
        joins = (
            bool(groups) and groups[-1][-1].last == first - 1 and len(groups[-1]) < _MOST_ENDINGS
        )
        used = {time for ending in groups[-1] for time in ending.times} if joins else set()
        if mark.times == {1} and first in signs["forward"]:
            joins, used = False, set()
        last = _last_of_ending(
            first, signs, len(columns), not joins and min(mark.times, default=1) == 1
        )
        ending = Ending(first, last, mark.times - used or frozenset({max(used, default=0) + 1}))
        if joins:
            groups[-1].append(ending)
        elif 1 in ending.times:  # a later ending alone is what is left of a repeat that was cut
            groups.append([ending])
    return groups


class _Route:
    """Walks through the measures as a player does."""

    def __init__(self, columns: Sequence[Column], path: PathLike) -> None:
        self._columns, self._path, self._signs = columns, path, _signs(columns)
        self._movements = _movements(columns, self._signs)
        self._jumps = self._signs["dacapo"] | self._signs["dalsegno"]
        self._choices: dict[int, Repeat] = {}  # by the first measure of its first ending
        self._turns: dict[int, Repeat] = {}  # by the measure after which it goes back
        self._exits: dict[int, Repeat] = {}  # by the last measure of each ending
        self._pair_repeats()
        self._turned, self._visits = Counter[Repeat](), Counter[int]()
        self._done: set[int] = set()
        self._jump: Mark | None = None  # the da capo or dal segno in force
        self._from = -1  # where it stands
        self._stops: dict[int, int] = {}  # after which measures its replay ends, and what is next

    def _pair_repeats(self) -> None:
        signs, movements = self._signs, set(self._movements)
        groups = {group[0].first: group for group in find_endings(self._columns)}
        opened: list[int] = []
        since = 0  # a repeat with no opening sign goes back to here
        for index in range(len(self._columns)):
            if index in movements or index in signs["trio"] or index - 1 in self._jumps:
                since = index
            if index in movements:
                opened.clear()
            if index in signs["forward"]:
                opened.append(index)
            if index in groups:
                self._add_endings(Repeat(opened.pop() if opened else since, endings=groups[index]))
            if index in self._exits and (index in self._turns or index not in signs["backward"]):
                final = self._exits[index].endings[-1]
                since = index + 1 if index == final.last else since
            elif sign := signs["backward"].get(index):
                start = opened.pop() if opened else since
                self._turns[index] = Repeat(start, round(sign.value), after_jump=bool(sign.name))
                since = index + 1

    def _add_endings(self, repeat: Repeat) -> None:
        endings, signs = repeat.endings, self._signs
        self._choices[endings[0].first] = repeat
        sign = signs["backward"].get(endings[0].last)
        if sign and 2 < sign.value < 100 and [e.times for e in endings] in ([{1}], [{1}, {2}]):
            times = round(sign.value)  # "4 times" over plain first and second endings
            for ending, meant in zip(endings, (range(1, times), [times]), strict=False):
                ending.times = frozenset(meant)
        repeat.after_jump = bool(sign and sign.name)
        highest = max(max(ending.times) for ending in endings)
        for ending in endings:
            span = range(ending.first, ending.last + 1)
            own = ending is not endings[0] and any(index in signs["forward"] for index in span)
            self._exits[ending.last] = repeat
            if ending.last in signs["backward"] and not own:
                self._turns[ending.last] = repeat
            elif min(ending.times) < highest and not any(index in self._jumps for index in span):
                self._turns.setdefault(ending.last, repeat)  # the sign was forgotten

    def _skips(self, repeat: Repeat, index: int) -> bool:
        """After a da capo or dal segno, repeats are left out unless the score asks for them."""
        if self._jump is None or index > self._from:
            return False
        return not (repeat.after_jump or _WITH_REPEATS.search(self._jump.words))

    def _choose(self, repeat: Repeat, index: int) -> int:
        endings, time = repeat.endings, self._turned[repeat] + 1
        if self._skips(repeat, index):
            stopping = [e for e in endings if self._stops.keys() & range(e.first, e.last + 1)]
            last = max(stopping or endings, key=lambda ending: max(ending.times))
            chosen = [last] if stopping or len(endings) > 1 or last.last not in self._turns else []
        else:
            chosen = [ending for ending in endings if time in ending.times]
        if chosen:
            return chosen[0].first
        self._turned[repeat] = 0
        return endings[-1].last + 1

    def _target(self, kind: str, name: str, indices: range) -> int | None:
        """The first such sign on the way, with that name if any has it."""
        found = sorted(
            (index for index in self._signs[kind] if index in indices), key=indices.index
        )
        named = [index for index in found if name and self._signs[kind][index].name == name]
        return next(iter(named or found), None)

    def _plan_stops(self, start: int, index: int, jump: Mark) -> dict[int, int]:
        signs, count, replay = self._signs, len(self._columns), range(start, index + 1)
        onward = range(index + 1, count)
        following = next((first for first in self._movements if first > index), count)
        coda = self._target("coda", "", range(index + 1, following))
        leaps = {}
        for at, mark in signs["tocoda"].items():
            if at in replay and not mark.times:
                leaps[at] = self._target("coda", mark.name, onward) or index + 1
        if not leaps and (coda or "coda" in jump.words):  # the same sign at both ends of the leap
            leaps = {at - 1: coda or index + 1 for at in signs["coda"] if start < at <= index}
        fines = [at for at, mark in signs["fine"].items() if at in replay and not mark.times]
        if not fines and not leaps and (not jump.name or _names_its_end(jump)):
            # "Menuetto da capo" ends before the trio.
            fines = [at - 1 for at in signs["trio"] if start < at <= index][:1]
        second_trio = any(index < at < following for at in self._jumps)
        goes_on = (coda or second_trio) and not leaps
        ends = dict.fromkeys(fines, index + 1 if goes_on else following)
        if leaps and "coda" in jump.words and "fine" not in jump.words:
            return leaps | {at: to for at, to in ends.items() if at > max(leaps)}
        return ends if ends and "fine" in jump.words and "coda" not in jump.words else ends | leaps

    def _capo(self, index: int) -> int:
        """The start of the movement; what follows its Fine or its trio's heading is none."""
        signs = self._signs
        earlier = max((at for at in signs["dacapo"] if at < index), default=-1)
        ends = [at for kind in ("fine", "tocoda") for at in signs[kind] if earlier < at <= index]
        ends = ends or [at - 1 for at in signs["trio"] if earlier + 1 < at <= index]
        end = min(ends, default=index)
        start = self._movements[bisect_right(self._movements, end) - 1]
        if ends and index + 1 in self._movements and not signs["dacapo"][index].name:
            # A whole work, whose earlier movements may lack their final bar lines.
            return max(
                (at for at in range(start, end + 1) if self._columns[at].meter), default=start
            )
        return start

    def _go_back(self, index: int, jump: Mark) -> int | None:
        start: int | None
        if jump.kind == "dalsegno":
            start = self._target("segno", jump.name, range(index, -1, -1))
        else:
            start = self._capo(index)
        self._done.add(index)
        if start is None:
            bar = " ".join(self._columns[index].name.split())[:20]
            warnings.warn(
                f"{self._path}: the D.S. in bar {bar} has no segno before it and is not taken: "
                "add the sign, and export again",
                PyonmfWarning,
                stacklevel=2,
            )
            return None
        self._jump, self._from, self._stops = jump, index, self._plan_stops(start, index, jump)
        self._turned.clear()
        return start

    def _after(self, index: int) -> int:
        signs, visit, count = self._signs, self._visits[index], len(self._columns)
        if (mark := signs["fine"].get(index)) and visit in mark.times:
            return count
        # With no jump to wait for, "to coda" holds the second time.
        mark = signs["tocoda"].get(index)
        if mark and visit in (mark.times or (() if self._jumps else (2,))):
            return self._target("coda", mark.name, range(index + 1, count)) or index + 1
        if (repeat := self._turns.get(index)) and not self._skips(repeat, index):
            self._turned[repeat] += 1
            if self._turned[repeat] < repeat.times or repeat.endings:
                return repeat.start
            self._turned[repeat] = 0
        if index in self._stops:
            to, self._stops, self._jump = self._stops[index], {}, None
            return to
        jump = self._jumps.get(index)
        if jump and (visit in jump.times if jump.times else index not in self._done):
            start = self._go_back(index, jump)
            if start is not None:
                return start
        if index >= self._from:
            self._jump, self._stops = None, {}
        if repeat := self._exits.get(index):
            self._turned[repeat] = 0
            return repeat.endings[-1].last + 1
        return index + 1

    def walk(self) -> list[int]:
        order: list[int] = []
        index = 0
        while index < len(self._columns):
            if index in self._choices:
                chosen = self._choose(self._choices[index], index)
                if chosen > self._choices[index].endings[-1].last:
                    index = chosen
                    continue
                index = chosen
            order.append(index)
            self._visits[index] += 1
            if len(order) > MOST_BARS:
                raise too_long(self._path)
            index = self._after(index)
        return order


def playing_order(columns: Sequence[Column], path: PathLike) -> list[int]:
    """Indices of the measures, as played. Repeats that go on too long are refused."""
    jumps = sum(bool(column.find("dacapo", "dalsegno", "tocoda")) for column in columns)
    if jumps > _MOST_JUMPS:
        raise PyonmfError(
            f"{path}: over the limit of {_MOST_JUMPS} jumps: follow one movement at a time"
        )
    return _Route(columns, path).walk()
