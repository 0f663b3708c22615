"""How faithfully `synth: own` plays, and how well it keeps the loudspeakers out of its memory.

python -m benchmarks.own_sound DATA [--only manners|sound|spill|concert|timing] [--every N]
python -m benchmarks.own_sound DATA --picture FILE.png
"""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.common import parser_for, show
from pyonmf import Setup, transcribe
from pyonmf.arrays import Array
from pyonmf.evaluate.scoring import score_notes
from pyonmf.events import Event, Note, NoteEvent, pair_events
from pyonmf.host.concert import Concert
from pyonmf.improvise.excerpt import QuotedNote
from pyonmf.improvise.memory import Memory
from pyonmf.improvise.own_sound import OwnSound
from pyonmf.improvise.reel import Recorder, Reel
from pyonmf.io.audio import read_audio, resampled
from pyonmf.io.notes import read_notes
from pyonmf.sources.improviser import ImproviserSource
from pyonmf.stage.component import Component

SETS = {
    "winds": ("solo/winds", "solo"),
    "violin": ("solo/strings", "solo"),
    "singers": ("solo/voice", "voice"),
    "guitar": ("solo/guitar", "any"),
    "violin in halls": ("wild/violin", "solo"),
    "untrained adults": ("wild/voice-adult", "voice"),
    "children": ("wild/voice-child", "voice"),
    "electric guitar": ("wild/guitar-electric", "any"),
    "webcam piano": ("wild/piano-webcam", "balanced"),
}
# The controls, and the seconds of silence after the recording
MODES: dict[str, tuple[dict[str, Any], float]] = {
    "answer": ({}, 25),
    "answer_s=20": ({"answer_s": 20}, 23),
    "accompany": ({"mode": "accompany"}, 0),
}
LONGEST_S = 30  # of a recording
SPILL_DELAY_S = 0.03
_TAIL_BLOCKS = 24


class Duet(NamedTuple):
    rate: int
    sound: Array  # the improviser's
    heard: list[Event]  # by the listener
    said: list[Event]  # by the improviser
    memory: Memory
    kept: list[tuple[int, Reel, int]]  # each slice's sample of the input, its reel and frame there


class _Log(Component):
    hears = ("player", "partner")

    def __init__(self) -> None:
        self.events: dict[str, list[Event]] = {name: [] for name in self.hears}

    def hear(self, source: str, event: Event) -> None:
        self.events[source].append(event)


def _through_room(graph: Any, room: Array, sent: list[Array], spill: Array) -> Callable[[], None]:
    """A step that adds to the input what the blocks `sent` so far give in `room`.

    The room's tail is worked out only every so many blocks, which is far faster.
    """
    head = _TAIL_BLOCKS * graph.block
    parts = []
    for blocks, lag, response in ((1, 0, room[:head]), (_TAIL_BLOCKS, head, room[head:])):
        size = 1 << (len(response) + blocks * graph.block).bit_length()
        parts.append((blocks, lag + round(SPILL_DELAY_S * graph.rate), np.fft.rfft(response, size)))

    def step() -> None:
        now = len(sent) * graph.block
        for blocks, lag, spectrum in parts:
            if sent and len(sent) % blocks == 0 and (dry := np.concatenate(sent[-blocks:])).any():
                wet = np.fft.irfft(np.fft.rfft(dry, 2 * len(spectrum) - 2) * spectrum)
                ahead = spill[now - len(dry) + lag :][: len(wet)]
                ahead += wet[: len(ahead)]
        graph.inputs[0] += spill[now : now + graph.block]

    return step


def duet(player: Array, rate: int, preset: str, room: Array | None = None, **controls: Any) -> Duet:
    """Plays a set-up offline. With a `room`, its sound comes back into the microphone."""
    blocks: list[Array] = []
    kept: list[tuple[int, Reel, int]] = []
    spill = np.zeros(len(player) + 40 * rate, np.float32)
    begin_slice = Recorder.begin_slice

    def noting(recorder: Recorder, time_s: float) -> tuple[Reel, int]:
        found = begin_slice(recorder, time_s)
        if room is not None:
            kept.append((round(time_s * rate), *found))
        return found

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(Recorder, "begin_slice", noting),
    ):
        soundfile.write(path := Path(folder, "player.wav"), player, rate, "FLOAT")
        description = {
            "audio": {"file": str(path)},
            "listeners": {
                "player": {"preset": preset, "speakers": "off" if room is None else "own"}
            },
            "improvisers": {"partner": controls},
            "routes": {"sound": {"synth": "own", "from": "partner"}},
        }
        concert = Concert(Setup(description), offline=True)
        connect = concert.stage.connect

        def connecting(graph: Any, *more: Any, **options: Any) -> None:
            if room is not None:
                graph.add_step(_through_room(graph, room, blocks, spill))
            graph.add_late_step(lambda: blocks.append(graph.output[0].copy()))
            connect(graph, *more, **options)

        concert.stage.add(log := _Log())
        with mock.patch.object(concert.stage, "connect", connecting):
            concert.run(lambda: None)
    partner = concert.stage.sources["partner"]
    assert isinstance(partner, ImproviserSource)
    heard, said = log.events.values()
    return Duet(rate, np.concatenate(blocks), heard, said, partner.memory, kept)


def _band_powers(sound: Array, rate: int, window_s: float, hop_s: float) -> Array:
    """Frames x 16 mel bands from 150 Hz to 8 kHz."""
    window = round(window_s * rate)
    frames = sliding_window_view(sound, window)[:: round(hop_s * rate)]
    powers = abs(np.fft.rfft(frames * np.hanning(window).astype("f4"))) ** 2
    edges_hz = np.geomspace(700 + 150, 700 + 8000, 17) - 700
    bands = np.searchsorted(edges_hz, np.fft.rfftfreq(window, 1 / rate)) - 1
    return np.asarray(powers @ (bands[:, None] == np.arange(16)).astype("f4"))


def colour_db(one: Array, other: Array, rate: int) -> float:
    """The standard deviation of the difference between their long-term spectra."""
    first, second = (_band_powers(sound, rate, 0.1, 0.05).mean(axis=0) for sound in (one, other))
    return float(np.std(10 * np.log10(first / second)))


def roughness_db(sound: Array, rate: int, onsets_s: Sequence[float]) -> list[float]:
    """For each onset, the most that the spectrum changes in 10 ms, within 50 ms of it.

    That is the mean over bands of the change of level. Levels are held within 50 dB of the loudest
    band nearby, so that silence counts for no more than a quiet room.
    """
    found = []
    for onset_s in onsets_s:
        around = sound[max(0, round((onset_s - 0.06) * rate)) : round((onset_s + 0.06) * rate)]
        if len(around) > 0.1 * rate and around.any():
            powers = _band_powers(around, rate, 0.02, 0.005)
            levels_db = 10 * np.log10(np.maximum(powers, 1e-5 * powers.max()))
            found.append(float(abs(levels_db[2:] - levels_db[:-2]).mean(axis=1).max()))
    return found


def joins_s(said: Sequence[Event]) -> list[float]:
    """The onsets at which the recording does not simply run on."""
    excerpts = [event.excerpt for event in said if isinstance(event, QuotedNote) and event.excerpt]
    slices = list({excerpt.start_s: excerpt for excerpt in excerpts}.values())
    return [after.start_s for before, after in itertools.pairwise(slices) if not before.goes_on]


def _notes(events: Sequence[Event], end_s: float) -> list[Note]:
    """With those that still sound at the end."""
    ons = [event for event in events if isinstance(event, NoteEvent) and event.is_on]
    return pair_events([*events, *(on.ended(end_s) for on in ons)])


def _recordings(data: Path, name: str, every: int) -> Iterator[tuple[Path, Array, int]]:
    for path in sorted((data / SETS[name][0]).glob("*.flac"))[::every]:
        yield path, *read_audio(path, most_s=LONGEST_S)


def sound(data: Path, name: str, mode: str, every: int) -> dict[str, float]:
    """Means over recordings. Roughness is pooled: its median and its 95th percentile."""
    preset = SETS[name][1]
    controls, rest_s = MODES[mode]
    rows = []
    joins: list[float] = []
    changes: list[float] = []
    for _, player, rate in _recordings(data, name, every):
        take = duet(np.pad(player, (0, round(rest_s * rate))), rate, preset, **controls)
        end_s = len(take.sound) / rate
        if said := _notes(take.said, end_s):
            score = score_notes(transcribe(take.sound, rate, preset=preset), said)
            rows.append((score["onset_f1"], colour_db(player, take.sound, rate)))
            joins += roughness_db(take.sound, rate, joins_s(take.said))
            onsets_s = [note.start_time_s for note in _notes(take.heard, end_s)]
            changes += roughness_db(player, rate, onsets_s)
    onset_f1, colour = np.mean(rows, axis=0)
    figures = {"onset_f1": onset_f1, "colour_db": colour}
    for kind, values in (("join", joins), ("change", changes)):
        figures[f"{kind}_db"], figures[f"{kind}_p95_db"] = np.percentile(values, [50, 95])
    return figures


def manners(data: Path, name: str, every: int) -> dict[str, float]:
    """Answers to short pauses, against the labels: how many begin in a note, and the shortest."""
    answers = interruptions = 0
    lengths_s = [np.inf]
    for path, player, rate in _recordings(data, name, every):
        take = duet(np.pad(player, (0, 3 * rate)), rate, SETS[name][1], pause_s=0.5)
        truth = read_notes(path.with_suffix(".csv"))
        ons_s = [e.decided_at_s for e in take.heard if isinstance(e, NoteEvent) and e.is_on]
        said = _notes(take.said, np.inf)
        turns = np.searchsorted(ons_s, [note.decided_at_s or 0 for note in said], "right")
        for _, turn in itertools.groupby(zip(turns, said, strict=True), lambda pair: pair[0]):
            notes = [note for _, note in turn]
            start_s = notes[0].start_time_s
            answers += 1
            # The first 0.2 s of a note cannot have been heard yet.
            interruptions += any(n.start_time_s + 0.2 < start_s < n.end_time_s for n in truth)
            if start_s < ons_s[-1] < np.inf and notes[-1].curve:
                lengths_s.append(notes[-1].end_time_s - notes[-1].start_time_s)
    return {
        "answers": answers,
        "begun_in_a_held_note": interruptions,
        "shortest_last_note_ms": 1000 * min(lengths_s),
    }


def _foreign_db(take: Duet, player: Array, start: float, stop: float) -> float:
    """All but the player in the slices kept from this share of the run, against the player."""
    wanted = 1e-12
    foreign = 1e-12
    for at, reel, frame in take.kept:
        length = min(reel.end_of(frame), reel.length, frame + len(player) - at) - frame
        if start <= at / len(player) < stop and length > 0:
            wanted += float(np.square(player[at : at + length]).sum())
            foreign += float(
                np.square(reel.read(frame, frame + length) - player[at : at + length]).sum()
            )
    return float(10 * np.log10(foreign / wanted))


def spill(data: Path, name: str, mode: str, every: int) -> dict[str, float]:
    """Each recording three times with a rest, in a room that gives spill as loud as the player."""
    preset = SETS[name][1]
    rooms = itertools.cycle(sorted((data / "rooms").glob("*.flac")))
    rows = []
    for _, once, rate in _recordings(data, name, every):
        player = np.tile(np.pad(once, (0, 8 * rate)), 3)
        room = resampled(*read_audio(next(rooms), most_s=3), rate)
        size = 1 << (len(once) + len(room)).bit_length()
        wet = np.fft.irfft(np.fft.rfft(once, size) * np.fft.rfft(room, size))
        room *= np.linalg.norm(once) / np.linalg.norm(wet)
        take = duet(player, rate, preset, room, mode=mode)
        alone = transcribe(player, rate, preset=preset)
        learned = _notes(take.heard, len(player) / rate)
        score = score_notes(learned, alone)
        turn_s = len(player) / rate / 3
        ghosts = sum(note.start_time_s % turn_s > len(once) / rate + 0.1 for note in learned)
        foreign_db = [_foreign_db(take, player, third / 3, (third + 1) / 3) for third in (0, 2)]
        rows.append((*foreign_db, score["precision"], len(learned) / len(alone), ghosts))
    names = ("first_third_db", "last_third_db", "precision", "notes_to_one", "learned_in_rests")
    return dict(zip(names, np.mean(rows, axis=0), strict=True))


def concert(data: Path, minutes: float = 50) -> dict[str, float]:
    """A saxophone for longer than sound is kept. The figures are of the answer at its end."""
    parts = [read_audio(path) for path in sorted(data.glob("solo/winds/*saxophone.flac"))]
    rate = parts[0][1]
    once = np.concatenate([samples for samples, _ in parts])
    player = np.pad(np.resize(once, round(60 * minutes * rate)), (0, 30 * rate))
    began_s = time.process_time()
    take = duet(player, rate, "solo", memory=20000)
    spent_s = time.process_time() - began_s
    start_s = 60 * minutes
    answer = take.sound[round(start_s * rate) :]
    said = [
        replace(
            note, start_time_s=note.start_time_s - start_s, end_time_s=note.end_time_s - start_s
        )
        for note in _notes(take.said, start_s + 30)
        if note.start_time_s > start_s
    ]
    rows = take.memory.rows
    return {
        "slices": len(rows),
        "with_sound": int((rows["reel"] > 0).sum()),
        "sound_minutes": take.memory.sound_s / 60,
        "oldest_sound_minutes": (rows["at_s"][-1] - rows["at_s"][rows["reel"] > 0][0]) / 60,
        "onset_f1": score_notes(transcribe(answer, rate, preset="solo"), said)["onset_f1"],
        "processor_percent": 100 * spent_s * rate / len(player),
    }


def timing(data: Path) -> dict[str, float]:
    """Processor time in ms at 48 kHz, of each block's `render` and each note's `send`."""
    player, rate = read_audio(data / "solo" / "winds" / "bach10_02_saxophone.flac")
    spent_ms: dict[str, list[float]] = {"render": [], "send": []}

    def timed(name: str) -> Any:
        method = getattr(OwnSound, name)

        def call(instrument: OwnSound, *event: Event) -> Any:
            began_s = time.thread_time()
            result = method(instrument, *event)
            if not event or isinstance(event[0], QuotedNote):
                spent_ms[name].append(1000 * (time.thread_time() - began_s))
            return result

        return mock.patch.object(OwnSound, name, call)

    with timed("render"), timed("send"):
        duet(np.tile(resampled(player, rate, 48000), 2), 48000, "solo", mode="accompany")
    figures = {}
    for name, values in spent_ms.items():
        figures[f"{name}_ms"], figures[f"{name}_p99_ms"] = np.percentile(values, [50, 99])
    return figures


def draw(data: Path, path: Path) -> None:
    from matplotlib.figure import Figure

    player, rate = read_audio(data / "solo" / "winds" / "bach10_01_saxophone.flac")
    take = duet(np.pad(player, (0, 12 * rate)), rate, "solo", continuity=0.4)
    figure = Figure((11, 5), layout="constrained")
    start_s = len(player) / rate + 1
    for row, (title, samples, from_s) in enumerate(
        (("The player", player, 0.0), ("The answer, with its joins marked", take.sound, start_s)), 1
    ):
        axes = figure.add_subplot(2, 1, row, ylabel="Hz")
        shown = samples[round(from_s * rate) :][: 10 * rate]
        shown = shown + 1e-8 * np.random.default_rng(0).standard_normal(len(shown))  # for silence
        span = (from_s, from_s + 10)
        axes.specgram(shown, NFFT=512, Fs=rate, noverlap=384, xextent=span, vmin=-110, cmap="magma")
        if row == 2:
            marks_s = joins_s(take.said)
            axes.plot(marks_s, [7700] * len(marks_s), "v", color="cyan")
        axes.set(xlim=span, ylim=(0, 8000))
        axes.set_title(title, loc="left")
    axes.set_xlabel("seconds")
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", choices=("manners", "sound", "spill", "concert", "timing"))
    parser.add_argument("--every", type=int, default=1, metavar="N", help="every Nth recording")
    parser.add_argument("--picture", type=Path, help="only draw spectrograms, into this file")
    arguments = parser.parse_args()
    data = arguments.data
    if arguments.picture:
        draw(data, arguments.picture)
        return
    if arguments.only in (None, "manners"):
        for name in ("winds", "singers"):
            show(f"manners, {name}", manners(data, name, arguments.every))
    if arguments.only in (None, "sound"):
        for name, mode in itertools.product(SETS, MODES):
            show(f"{name}, {mode}", sound(data, name, mode, arguments.every))
    if arguments.only in (None, "spill"):
        for name, mode in itertools.product(
            ("winds", "singers", "webcam piano"), ("answer", "accompany", "along")
        ):
            show(f"spill, {name}, {mode}", spill(data, name, mode, 3 * arguments.every))
    if arguments.only in (None, "concert"):
        show("concert", concert(data))
    if arguments.only in (None, "timing"):
        show("timing", timing(data))


if __name__ == "__main__":
    main()
