"""The other parts as strokes to play, with their articulation, ornaments, pedal and swells.

Places are seconds at the written tempo.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyonmf.accompany.onsets import TOGETHER, Onsets
from pyonmf.accompany.waits import Pause, awaited_onsets, pauses
from pyonmf.errors import PyonmfError
from pyonmf.events import SUSTAIN_PEDAL, instrument_channel
from pyonmf.io.notation import ScoreNote
from pyonmf.io.parts import describe
from pyonmf.io.score import Score

EXPRESSION = 11  # the controller's number
QUICK_S = 0.07  # of a grace note, or a note of a trill or turn
_ARPEGGIO_S = 0.035  # from one note of a spread chord to the next
_SHORTEST_S = 0.03
_LIFT_S = 0.04  # the most by which a note that is not slurred ends early
_PEDAL_LATE_S = 0.08  # the pedal goes down after the keys, so that it does not catch the last chord
_SWELL_STEP_S = 0.05
_MOST_STROKES = 64  # that a measured tremolo or a swell is written out in
_HELD = {"staccatissimo": 0.25, "spiccato": 0.3, "staccato": 0.5, "detached-legato": 0.75}
_SOFTER = 0.85  # the further notes of an ornament
_PIZZICATO = 45
_BOWED = {40, 41, 42, 43, 44, 48, 49}
_SUSTAINING = {*range(16, 24), *_BOWED, *range(50, 55), *range(56, 96)}  # General MIDI programs
_CHANNELS = 15
# The notes of an ornament, as indices into (its note, *its keys). The last one is held.
_FIGURES = {
    "turn": (1, 0, 2, 0),
    "inverted-turn": (2, 0, 1, 0),
    "mordent": (0, 1, 0),
    "inverted-mordent": (0, 1, 0),
}


class Voice(NamedTuple):
    """A part with one sound."""

    name: str
    channel: int
    program: int


class Stroke(NamedTuple):
    """A key to press. With `cycle`, those keys take turns, each for `period_s` of real time."""

    start_s: float
    end_s: float
    voice: Voice
    pitch: int
    velocity: float
    cycle: tuple[int, ...] = ()
    period_s: float = QUICK_S


class Control(NamedTuple):
    """A controller to move."""

    place_s: float
    voice: Voice
    controller: int
    value: int


class Arrangement(NamedTuple):
    """All that is known before the music begins. Strokes and controls are in order of place."""

    score: Score
    onsets: Onsets
    awaited: list[bool]  # for each onset
    pauses: list[Pause]
    voices: list[Voice]
    strokes: list[Stroke]
    controls: list[Control]


def _program(score: Score, note: ScoreNote) -> int:
    program = note.program or score.parts[note.part].program
    return _PIZZICATO if program in _BOWED and "pizzicato" in note.articulations else program


def _voices(score: Score, notes: Sequence[ScoreNote]) -> dict[tuple[int, int], Voice]:
    """By part and program. In a large score, those with one program share a channel."""
    sounds = sorted({(note.part, _program(score, note)) for note in notes})
    programs = list(dict.fromkeys(program for _, program in sounds))
    voices = {}
    for index, (part, program) in enumerate(sounds):
        slot = index if len(sounds) <= _CHANNELS else programs.index(program)
        if slot >= _CHANNELS:
            slot = min(range(_CHANNELS), key=lambda other: abs(programs[other] - program))
        sound = program if len(sounds) <= _CHANNELS else programs[slot]
        voices[part, program] = Voice(score.parts[part].name, instrument_channel(slot), sound)
    return voices


def _tremolo(stroke: Stroke, note: ScoreNote, step_s: float, free: bool) -> Iterator[Stroke]:
    """In time with the music if it is measured, and else at a speed of its own."""
    assert note.ornament is not None
    others = note.ornament.keys
    count = round((stroke.end_s - stroke.start_s) / step_s) if step_s >= QUICK_S else 0
    if free or not 0 < count <= _MOST_STROKES:
        # Each note of a chord takes one of the other chord's, so that all of them sound.
        other = sorted(others, key=lambda key: abs(key - stroke.pitch))[:1]
        yield stroke._replace(cycle=(stroke.pitch, *other), period_s=max(step_s, QUICK_S))
        return
    for index in range(count):
        own = not others or index % 2 == (note.ornament.kind == "alternation-end")
        start_s = stroke.start_s + index * step_s
        for key in (stroke.pitch,) if own else others:
            yield stroke._replace(start_s=start_s, end_s=start_s + 0.9 * step_s, pitch=key)


def _ornamented(score: Score, stroke: Stroke, note: ScoreNote, free: bool) -> Iterator[Stroke]:
    sign = note.ornament
    if sign is None or note.grace:
        yield stroke
        return
    if sign.after:
        start_s = min(float(score.seconds(note.start + sign.after)), stroke.end_s - _SHORTEST_S)
        yield stroke._replace(end_s=start_s)
        stroke = stroke._replace(start_s=start_s)
    keys = (stroke.pitch, *sign.keys)
    if sign.kind == "trill":
        yield stroke._replace(cycle=keys[::-1] if sign.after else keys)
    elif figure := _FIGURES.get(sign.kind):
        step_s = min(QUICK_S, (stroke.end_s - stroke.start_s) / len(figure))
        for index, which in enumerate(figure):
            start_s = stroke.start_s + index * step_s
            yield stroke._replace(
                start_s=start_s,
                end_s=stroke.end_s if index == len(figure) - 1 else start_s + step_s,
                pitch=keys[which],
                velocity=stroke.velocity * (_SOFTER if index else 1),
            )
    else:
        step_s = float(score.seconds(note.start + sign.step) - score.seconds(note.start))
        whole = stroke._replace(end_s=float(score.seconds(note.end)))
        yield from _tremolo(whole, note, step_s, free)


def _sounding_s(note: ScoreNote, length_s: float, articulated: bool) -> float:
    shares = [share for name, share in _HELD.items() if name in note.articulations]
    if "tenuto" in note.articulations or "legato" in note.articulations:
        return length_s * (_HELD["detached-legato"] if shares else 1)
    if shares:
        return length_s * min(shares)
    return length_s - min(_LIFT_S, length_s / 10) * articulated


class _Arranger:
    """Turns the notes into strokes, a chord of one part at a time."""

    def __init__(self, score: Score, onsets: Onsets, awaited: Sequence[bool]) -> None:
        self._score = score
        self._onsets = onsets
        self._awaited = awaited
        self._fermatas = sorted({hold.end for hold in score.holds if hold.kind == "fermata"})
        self._articulated = not score.is_midi  # MIDI has its lengths as played
        self._levels = defaultdict(list)
        for level in score.levels:
            self._levels[level.part].append(level)
        self.notes = score.only(~score.players).notes
        self.voices = _voices(score, self.notes)
        self.strokes: list[Stroke] = []
        self.controls: list[Control] = []

    def _under_fermata(self, note: ScoreNote) -> bool:
        after = bisect_left(self._fermatas, note.end - TOGETHER)
        return after < len(self._fermatas) and self._fermatas[after] < note.end + TOGETHER

    def add_chord(self, chord: Sequence[ScoreNote], room_s: float) -> None:
        """`chord` has its grace notes with it. `room_s` has passed since the part's last one."""
        score = self._score
        onset = self._onsets.at(chord[0].start)
        # A chord that is within a hair of the player's is not to slip out before it.
        quarter = chord[0].start if onset is None else float(self._onsets.quarters[onset])
        start_s = float(score.seconds(quarter))
        graces = max(note.grace for note in chord)
        grace_s = min(QUICK_S, room_s / (graces + 1))
        if not quarter or (onset is not None and self._awaited[onset]):
            start_s += graces * grace_s  # there is no time before a note that is waited for
        spread = sorted(note.pitch for note in chord if "arpeggio" in note.articulations)
        for note in chord:
            voice = self.voices[note.part, _program(score, note)]
            free = self._under_fermata(note)
            if note.grace:
                begin_s = start_s - note.grace * grace_s
                end_s = begin_s + grace_s
            else:
                length_s = float(score.seconds(note.end)) - start_s
                rank = spread.index(note.pitch) if note.pitch in spread else 0
                begin_s = start_s + min(rank * _ARPEGGIO_S, max(length_s, 0) / 2)
                end_s = start_s + (
                    length_s if free else _sounding_s(note, length_s, self._articulated)
                )
            velocity = note.velocity * (_SOFTER if note.grace else 1)
            stroke = Stroke(begin_s, max(end_s, begin_s + _SHORTEST_S), voice, note.pitch, velocity)
            self.strokes += _ornamented(score, stroke, note, free)

    def add_swell(self, first: int, chord: Sequence[ScoreNote], until: float) -> None:
        """A hairpin within a held chord, whose strokes begin at index `first`.

        The chord is struck for its loudest moment, and the expression controller does the rest.
        """
        corners = self._levels[chord[0].part]
        voice = self.strokes[first].voice
        start = chord[0].start
        end = min(until, max(note.end for note in chord))
        after = bisect_right(corners, start + TOGETHER, key=lambda corner: corner.quarter)
        near = corners[max(0, after - 1) : after + _MOST_STROKES]
        start_s, end_s = self._score.seconds([start, end]).tolist()
        count = min(_MOST_STROKES, int((end_s - start_s) / _SWELL_STEP_S))
        if voice.program not in _SUSTAINING or not near or count < 8:
            return
        quarters = np.linspace(start + TOGETHER, end - TOGETHER, count)
        levels = np.interp(quarters, [c.quarter for c in near], [c.velocity for c in near])
        if np.ptp(levels) < 4:
            return
        louder = float(levels.max() / levels[0])
        self.strokes[first:] = [
            s._replace(velocity=s.velocity * louder) for s in self.strokes[first:]
        ]
        places_s = np.linspace(start_s, end_s, count, endpoint=False).tolist()
        values = np.round(127 * levels / levels.max()).astype(int).tolist()
        self.controls += [
            Control(place_s, voice, EXPRESSION, value)
            for place_s, value in zip(places_s, values, strict=True)
        ]
        self.controls.append(Control(float(self._score.seconds(until)), voice, EXPRESSION, 127))

    def add_pedals(self) -> None:
        for pedal in self._score.pedals:
            start_s, end_s = self._score.seconds([pedal.start, pedal.end]).tolist()
            start_s += min(_PEDAL_LATE_S, (end_s - start_s) / 2) * self._articulated
            for (part, _), voice in self.voices.items():
                if part == pedal.part:
                    self.controls.append(Control(start_s, voice, SUSTAIN_PEDAL, 127))
                    self.controls.append(Control(end_s, voice, SUSTAIN_PEDAL, 0))


def check_others(score: Score) -> None:
    """Refuse a score in which everything is the player's."""
    if score.players.all():
        raise PyonmfError(
            f"{score.path} has nothing to accompany with: "
            f"name only the player's part or staff, from {describe(score.parts)}"
        )


def arrange(score: Score) -> Arrangement:
    """For all that is not the player's."""
    check_others(score)
    onsets = Onsets(score)
    awaited = awaited_onsets(score, onsets).tolist()
    arranger = _Arranger(score, onsets, awaited)
    chords: dict[int, dict[float, list[ScoreNote]]] = defaultdict(lambda: defaultdict(list))
    for note in arranger.notes:
        chords[note.part][note.start].append(note)
    for part in chords.values():
        starts = list(part)
        gaps_s = np.diff(score.seconds(starts), prepend=-np.inf).tolist()
        for start, until, room_s in zip(starts, [*starts[1:], score.length], gaps_s, strict=True):
            first = len(arranger.strokes)
            arranger.add_chord(part[start], room_s)
            arranger.add_swell(first, part[start], until)
    arranger.add_pedals()
    # Two voices of a part may share a key, which is struck once and held for the longer.
    strokes = {
        (round(stroke.start_s, 4), stroke.voice, stroke.pitch): stroke
        for stroke in sorted(arranger.strokes, key=lambda stroke: stroke.end_s)
    }
    controls = sorted(arranger.controls, key=lambda control: control.place_s)
    voices = list(arranger.voices.values())
    return Arrangement(
        score, onsets, awaited, pauses(score, onsets), voices, sorted(strokes.values()), controls
    )
