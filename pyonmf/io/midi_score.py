"""The bars, parts and pedalling of a MIDI file that serves as a score."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pyonmf.io.bars import MOST_BARS, NEAR, Measure, Stretch, lay_out
from pyonmf.io.midi import MidiContents, TickNote
from pyonmf.io.notation import Pedal, ScoreNote
from pyonmf.io.parts import Part, tidy_name, usual_program


def midi_bars(contents: MidiContents, length: float) -> list[Stretch]:
    """The bars that its time signatures give, up to the quarter `length`."""
    ticks = sorted(contents.meters)
    changes = np.minimum([*contents.times(np.array(ticks))[0], np.inf], length)
    bars: list[tuple[float, float, float]] = []
    for tick, start, end in zip(ticks, changes, changes[1:], strict=False):
        count, unit = contents.meters[tick]
        firsts = np.arange(start, end - NEAR, 4 * count / unit)[: MOST_BARS - len(bars)]
        bars += [(first, 4 * count / unit, 4 / unit) for first in firsts.tolist()]
    ends = [*(bar[0] for bar in bars[1:]), max(length, bars[-1][0] + bars[-1][1])]
    lengths = [end - start for (start, _, _), end in zip(bars, ends, strict=True)]
    # MIDI has no incomplete bars: notation programs give each a short time signature of its own.
    upbeat = len(bars) > 1 and lengths[0] < bars[1][1] - NEAR
    measures = [Measure(lengths[0], *bars[0][1:], 0, int(not upbeat))]
    while (at := len(measures)) < len(bars):
        before, halves = measures[-1], lengths[at : at + 2]
        number, meter = before.number + 1, (before.full, before.beat)
        between = at + 2 < len(bars) and bars[at + 2][1:] == meter
        if between and abs(sum(halves) - before.full) < NEAR < abs(halves[0] - halves[1]):
            measures.append(Measure(halves[0], *meter, 0, number))
            measures.append(Measure(halves[1], *meter, halves[0], number))
        else:
            measures.append(Measure(lengths[at], *bars[at][1:], 0, number))
    measures = [measure._replace(index=index) for index, measure in enumerate(measures)]
    return lay_out(measures, range(len(measures)))


def midi_parts(contents: MidiContents) -> tuple[list[Part], list[int]]:
    """The parts, and the index of each note's. A part is a track, or a channel of the only one."""
    by_track = len({note.track for note in contents.notes}) > 1
    sources = [note.track if by_track else note.channel for note in contents.notes]
    firsts: dict[int, TickNote] = {}
    for source, note in zip(sources, contents.notes, strict=True):
        firsts.setdefault(source, note)
    parts: list[Part] = []
    for _, note in sorted(firsts.items()):
        name = instrument = ""
        if by_track or len(firsts) == 1:
            name = tidy_name(contents.names[note.track])
            instrument = tidy_name(contents.instruments[note.track])
        stated = note.channel in contents.programmed
        program = note.program if stated else usual_program(name, instrument)
        part = Part(len(parts) + 1, name, instrument, program)
        unnamed = f"Track {part.number}" if by_track else f"Channel {note.channel + 1}"
        parts.append(part._replace(name=name or instrument or part.family.title() or unnamed))
    indices = {source: index for index, source in enumerate(sorted(firsts))}
    return parts, [indices[source] for source in sources]


def midi_notes(
    contents: MidiContents, owners: Sequence[int], stretches: Sequence[Stretch]
) -> list[ScoreNote]:
    """`owners` has the index of each note's part."""
    starts, ends = contents.times(np.array([note[:2] for note in contents.notes]).T)[0]
    bars = np.searchsorted([stretch.start for stretch in stretches], starts + NEAR) - 1
    rows = zip(contents.notes, starts.tolist(), ends.tolist(), owners, bars.tolist(), strict=True)
    return [
        ScoreNote(start, end, note.pitch, part, 1, bar, note.program, note.velocity)
        for note, start, end, part, bar in rows
    ]


def midi_pedals(contents: MidiContents, owners: Sequence[int]) -> tuple[Pedal, ...]:
    """A channel's sustain pedal holds for every part that plays on it."""
    parts = defaultdict(set)
    for note, part in zip(contents.notes, owners, strict=True):
        parts[note.channel].add(part)
    last = max(note.end for note in contents.notes)
    changes = [*contents.pedals, *((last, channel, False) for channel in parts)]
    quarters = contents.times(np.array([tick for tick, _, _ in changes]))[0].tolist()
    pressed: dict[int, float] = {}
    spans = []
    for quarter, (_, channel, down) in zip(quarters, changes, strict=True):
        if down:
            pressed.setdefault(channel, quarter)
        elif (start := pressed.pop(channel, quarter)) < quarter:
            spans += [Pedal(start, quarter, part) for part in parts[channel]]
    return tuple(sorted(spans))
