"""Dynamics, hairpins, pedal marks and holds: as written, and as played."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from xml.etree.ElementTree import Element

from pyonmf.io.bars import NEAR, Stretch, passes
from pyonmf.io.musicxml.column import Column, Nuance
from pyonmf.io.musicxml.marks import number, times_through
from pyonmf.io.notation import DEFAULT_VELOCITY, Hold, Level, Pedal, ScoreNote

FORTE = 90  # the velocity of which MusicXML's dynamics are a percentage
_LEVELS = {"pppp": 16, "ppp": 24, "pp": 36, "p": 49, "mp": 64, "mf": 80, "f": 96, "ff": 112}
_LEVELS |= {"fff": 120, "ffff": 127, "pf": 88, "ppppp": 12, "fffff": 127}
# These stress one chord. Some leave a new level behind.
_STRESSES = dict.fromkeys(("sf", "sfz", "sffz", "fz", "rf", "rfz"), "")
_STRESSES |= {"fp": "p", "sfp": "p", "sfzp": "p", "sfpp": "pp"}
_STRESS = 28  # of velocity
_ACCENTS = {"accent": 14, "strong-accent": 22}
_HAIRPIN_STEP = 16  # of velocity, where no dynamic says how far a hairpin goes
_HAIRPIN_REACH = 4  # quarters after a hairpin within which a dynamic is its goal
_LONGEST_CRESCENDO = 16  # quarters, of one that has no written end
_HAIRPINS = {"crescendo": 1, "diminuendo": -1}
_WORDS = {
    "crescendo": r"\bcresc",
    "diminuendo": r"\b(dim\b|dimin|decresc|smorz|morendo)",
    "pedal down": r"^ped\.?$",
    "pedal up": r"^\*$|^senza ped",
}
_PEDALS = {"start": "pedal down", "change": "pedal down", "resume": "pedal down"}
_PEDALS |= {"stop": "pedal up"}
_HOLDS = {
    "notations/fermata": "fermata",
    "notations/articulations/breath-mark": "breath",
    "notations/articulations/caesura": "caesura",
}
Played = tuple[float, Nuance]  # with the quarter at which it is played


def _dynamic(name: str, at: float, part: int) -> Iterator[Nuance]:
    if name in _STRESSES:
        yield Nuance(at, "stress", part)
    if level := _LEVELS.get(_STRESSES.get(name, name)):
        yield Nuance(at, "level", part, level)


def sound_nuances(sound: Element, at: float, part: int) -> Iterator[Nuance]:
    """What a `sound` element says of loudness and the pedal."""
    times = times_through(sound.get("time-only", ""))
    if (percent := number(sound.get("dynamics"))) > 0:
        yield Nuance(at, "level", part, min(127, percent * FORTE / 100), times)
    if damper := sound.get("damper-pedal"):
        down = damper == "yes" or number(damper) >= 50
        yield Nuance(at, "pedal down" if down else "pedal up", part, times=times)


def direction_nuances(direction: Element, at: float, part: int) -> list[Nuance]:
    """What a `direction` prints, and what its `sound` adds."""
    found: list[Nuance] = []
    for item in direction.findall("direction-type/*"):
        kind = item.get("type", "")
        if item.tag == "dynamics":
            for sign in item:
                found += _dynamic((sign.text or "").strip() or sign.tag, at, part)
        elif item.tag == "wedge" and kind in _HAIRPINS:
            found.append(Nuance(at, kind, part))
        elif item.tag == "wedge" and kind == "stop":
            found.append(Nuance(at, "hairpin end", part))
        elif item.tag == "pedal" and kind in _PEDALS:
            found.append(Nuance(at, _PEDALS[kind], part))
        elif item.tag == "words":
            words = (item.text or "")[:100].strip().lower()
            found += _dynamic(words.partition(" ")[0], at, part)
            found += [Nuance(at, k, part) for k, form in _WORDS.items() if re.search(form, words)]
    for sound in direction.findall("sound"):
        heard = list(sound_nuances(sound, at, part))
        if any(nuance.kind == "stress" for nuance in found):  # its level would stay for good
            heard = [nuance for nuance in heard if nuance.kind != "level"]
        kinds = {nuance.kind for nuance in heard}
        found = [nuance for nuance in found if nuance.kind not in kinds] + heard
    return found


def note_nuances(note: Element, at: float, length: float, part: int) -> Iterator[Nuance]:
    """The holds and dynamics that are attached to a note or rest."""
    if note.find("notations") is None:
        return
    for place, kind in _HOLDS.items():
        if note.find(place) is not None:
            yield Nuance(at, kind, part, length)
    for sign in note.findall("notations/dynamics/*"):
        yield from _dynamic(sign.tag, at, part)


def played_nuances(columns: Sequence[Column], stretches: Sequence[Stretch]) -> list[Played]:
    """In order of playing. A jump takes up the dynamics of the place where it lands."""
    levels: dict[int, float] = {}
    landings = {b.written for a, b in pairwise(stretches) if b.written != a.written + 1}
    on_entry = {}
    for index, column in enumerate(columns):
        if index in landings:
            on_entry[index] = [Nuance(0, "level", part, level) for part, level in levels.items()]
        for nuance in sorted(column.nuances, key=lambda nuance: nuance.at):
            if nuance.kind == "level" and not nuance.times:
                levels[nuance.part] = nuance.value
    played = []
    before = -1
    for stretch, time in zip(stretches, passes(stretches), strict=True):
        resumed = on_entry.get(stretch.written, []) if stretch.written <= before else []
        for nuance in (*resumed, *columns[stretch.written].nuances):
            if not nuance.times or time in nuance.times:
                quarter = stretch.start + min(nuance.at, stretch.measure.length)
                played.append((round(quarter, 9), nuance))
        before = stretch.written
    # What ends at a place comes before what begins there.
    return sorted(
        played, key=lambda item: (item[0], item[1].kind not in ("hairpin end", "pedal up"))
    )


def holds(played: Sequence[Played]) -> tuple[Hold, ...]:
    """Fermatas, breaths and caesuras."""
    found = {
        Hold(quarter, round(quarter + nuance.value, 9), nuance.part, nuance.kind)
        for quarter, nuance in played
        if nuance.kind in _HOLDS.values()
    }
    return tuple(sorted(found))


def pedals(played: Sequence[Played], stretches: Sequence[Stretch]) -> tuple[Pedal, ...]:
    """A pedal that is never released lasts until the next one, or else to its bar line."""
    spans = []
    pressed: dict[int, float] = {}
    for quarter, nuance in played:
        if nuance.kind in ("pedal down", "pedal up"):
            start = pressed.pop(nuance.part, quarter)
            if start < quarter:
                spans.append(Pedal(start, quarter, nuance.part))
            if nuance.kind == "pedal down":
                pressed[nuance.part] = quarter
    for part, start in pressed.items():
        end = next((stretch.end for stretch in stretches if stretch.end > start + NEAR), start)
        spans.append(Pedal(start, end, part))
    return tuple(sorted(spans))


def _hairpin(start: float, level: float, sign: int, later: Sequence[Played]) -> tuple[float, float]:
    """Where a hairpin ends, and at what velocity."""
    end = start + _LONGEST_CRESCENDO
    if later and (later[0][0] < end or later[0][1].kind == "hairpin end"):
        end = later[0][0]
    for quarter, nuance in later:
        if quarter > end + _HAIRPIN_REACH or nuance.kind in _HAIRPINS:
            break
        if nuance.kind == "level":
            if (nuance.value - level) * sign > 0:
                return end, nuance.value
            break
    return end, min(_LEVELS["fff"], max(_LEVELS["ppp"], level + sign * _HAIRPIN_STEP))


def levels(played: Sequence[Played]) -> tuple[Level, ...]:
    """Each part's dynamics, in order of part and then of time."""
    by_part = defaultdict(list)
    for quarter, nuance in played:
        if nuance.kind in ("level", "hairpin end", *_HAIRPINS):
            by_part[nuance.part].append((quarter, nuance))
    corners = []
    for part, signs in sorted(by_part.items()):
        signs.sort(key=lambda item: (item[0], item[1].kind in _HAIRPINS))
        quarters = [quarter for quarter, _ in signs]
        level = marked = float(DEFAULT_VELOCITY)
        reached = 0.0
        for quarter, nuance in signs:
            if nuance.kind == "level":
                corners += [Level(quarter, level, part), Level(quarter, nuance.value, part)]
                level = marked = nuance.value
            elif nuance.kind in _HAIRPINS and quarter >= reached:
                after = bisect_right(quarters, quarter)
                sign = _HAIRPINS[nuance.kind]
                if (level - marked) * sign >= 2 * _HAIRPIN_STEP:  # a row of them does not add up
                    corners.append(Level(quarter, level, part))
                    level -= sign * _HAIRPIN_STEP
                corners.append(Level(quarter, level, part))
                reached, level = _hairpin(quarter, level, sign, signs[after : after + 8])
                corners.append(Level(reached, level, part))
    return tuple(corners)


def with_velocities(
    notes: Sequence[ScoreNote], corners: Sequence[Level], played: Sequence[Played]
) -> list[ScoreNote]:
    """Gives each note of velocity 0 the one that its part's dynamics and its accents ask for."""
    lines = defaultdict(list)
    for corner in corners:
        lines[corner.part].append(corner)
    stressed = {(quarter, nuance.part) for quarter, nuance in played if nuance.kind == "stress"}
    result = []
    for note in notes:
        line = lines[note.part]
        after = bisect_right(line, note.start + NEAR, key=lambda corner: corner.quarter)
        level = line[after - 1].velocity if after else DEFAULT_VELOCITY
        if 0 < after < len(line):
            start, end = line[after - 1 : after + 1]
            share = (note.start - start.quarter) / (end.quarter - start.quarter)
            level += max(0.0, share) * (end.velocity - level)
        if (note.start, note.part) in stressed:
            level = max(level + _STRESS, _LEVELS["f"])
        else:
            level += max((_ACCENTS.get(name, 0) for name in note.articulations), default=0)
        result.append(note._replace(velocity=note.velocity or min(127, max(1, round(level)))))
    return result
