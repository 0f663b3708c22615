"""Clips of winds, strings, guitars, mallets and singers in rooms, and their dictionary."""

import argparse
import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from pyonmf.arrays import Array
from pyonmf.dictionary.file import Dictionary, shipped_dictionary
from pyonmf.events import HIGHEST_KEY, LOWEST_KEY
from pyonmf.io.audio import resampled
from pyonmf.learn.keys import learn_templates
from pyonmf.learn.samples import Sample, held_sample
from pyonmf.resources import shipped
from pyonmf.settings import preset_settings
from training import banks, effects, parts, rooms
from training.banks import HELD_OUT, Bank
from training.generate import CLIP_S, SEED, Clip, write_shards
from training.music import compose, pick, spread
from training.parts import Written
from training.players import POINTS, SPAN, Player, Take, wander
from training.sampler import add, burst
from training.singers import Singer

_SIZE = round(CLIP_S * rooms.RATE)
_HALL_SHARES = {"flute": 0.6, "bowed": 0.5, "blown": 0.25, "line": 0.3, "stops": 0.6}


def _kinds(shares: dict[str, int]) -> tuple[str, ...]:
    return tuple(kind for kind, share in shares.items() for _ in range(share))


# The kinds of take that each preset is trained on, as often as they are named.
KINDS = {
    "any": _kinds(
        {"guitar": 7, "amplified": 5, "plucked": 3, "chorale": 8, "group": 2, "stops": 2}
        | {"line": 4, "flute": 1, "piccolo": 2, "sung": 1, "noise": 1, "speech": 1}
    ),
    "solo": _kinds(
        {"blown": 8, "bowed": 9, "flute": 7, "pizzicato": 2, "speech": 3, "noise": 1, "cheering": 1}
    ),
    "voice": _kinds(
        {"sung freely": 16, "melisma": 2, "vowel": 3, "slow": 2, "noise": 1, "cheering": 1}
    ),
}


def _samples(bank: Bank) -> list[Sample]:
    keys = np.round(bank.pitches).astype(int).tolist()
    return [
        replace(
            held_sample(key, sound, banks.RATE, bank.name),
            tuning_hz=440 * 2 ** ((pitch - key) / 12),
        )
        for key, pitch, sound in zip(keys, bank.pitches, bank.sounds, strict=True)
    ]


def _mixed(takes: list[Take], gains_db: Array) -> Take:
    audio = sum(take.audio * 10 ** (db / 20) for take, db in zip(takes, gains_db, strict=True))
    notes = [
        take.notes + np.array([0, 0, 0, 0, db]) for take, db in zip(takes, gains_db, strict=True)
    ]
    table = np.concatenate(notes)
    return Take(np.asarray(audio), table[np.argsort(table[:, 0])], takes[0].contour)


class Band:
    """With `held_out`, only the instruments, rooms and noises that training never hears."""

    def __init__(self, data: Path, all_banks: list[Bank], *, held_out: bool = False) -> None:
        self.banks = [bank for bank in all_banks if (bank.name in HELD_OUT) == held_out]
        self.rooms = list(rooms.measured_rooms(data, held_out=held_out).values())
        self.noises = rooms.real_noises(data, held_out=held_out)
        for kind in ("singing", "baby"):  # these have pitches, which a listener may fairly send
            self.noises.pop(kind, None)
        self.speech = self.noises.pop("speech")
        self.robots = rooms.make_speech(np.random.default_rng(SEED), 40)
        self._seed = [SEED, 1 + held_out]
        self._own: dict[str, Dictionary] = {}

    def _bank(self, rng: Generator, *families: str, near: float = 0) -> Bank:
        """Recorded instruments count double, for they are the livelier."""
        family = pick(rng, *families)
        fitting = [b for b in self.banks if b.family == family] or self.banks
        fitting = [
            b for b in fitting if b.pitches.min() + 3 < near < b.pitches.max() - 3
        ] or fitting
        fitting += [b for b in fitting if not b.name.startswith(("fluid", "musescore", "made"))]
        bank: Bank = pick(rng, *fitting)
        return bank

    def _line(self, rng: Generator, bank: Bank, span_s: tuple[float, float], cents: float) -> Take:
        low = max(bank.pitches.min() - 2, 26)
        high = min(bank.pitches.max() + (5 if bank.pitches.max() > 100 else 1), HIGHEST_KEY)
        centre = rng.triangular(low, (low + high) / 2, high)
        if high > 104 and rng.random() < 0.5:  # nothing but a piccolo teaches the top octave
            centre = high - 6
        compose_line = parts.passagework if rng.random() < 0.3 else parts.melody
        notes = compose_line(rng, max(low, centre - 12), min(high, centre + 12), span_s, 0.075)
        if rng.random() < 0.15:
            notes = parts.detached(rng, notes)
        player = Player(rng, bank, CLIP_S, cents)
        if bank.held:
            player.sustain(notes)
        else:
            player.pluck(notes, line=True)
        return player.take()

    def _held_song(
        self, rng: Generator, bank: Bank, span_s: tuple[float, float], cents: float
    ) -> Take:
        """A song on recorded notes, so that `voice` does not depend on the synthetic vowels."""
        low = max(bank.pitches.min(), 38)
        high = max(low, min(bank.pitches.max() + 3, 84))
        centre = rng.uniform(low, high)
        player = Player(rng, bank, CLIP_S, cents)
        player.bends = 0
        if rng.random() < 0.4:
            notes = parts.passagework(rng, centre - 5, centre + 5, span_s, 0.12)
            player.slurs = 1.0
        else:
            notes = parts.melody(rng, centre - 6, centre + 6, span_s, 0.2)
            player.vibrato = (pick(rng, 0.05, 0.3, rng.uniform(0.5, 1.4)), rng.uniform(4.5, 7))
            if rng.random() < 0.4:
                notes = parts.detached(rng, notes)
        player.sustain(notes)
        return player.take()

    def _song(self, rng: Generator, kind: str, span_s: tuple[float, float]) -> Take:
        centre = pick(rng, rng.uniform(45, 60), rng.uniform(56, 70), rng.uniform(46, 78))
        singer = Singer(rng, CLIP_S, tuned=kind == "sung")
        if kind == "melisma":
            singer.sing_on_vowels()
            return singer.sing(parts.passagework(rng, centre - 6, centre + 6, span_s, 0.125))
        return singer.sing(parts.melody(rng, centre - 7, centre + 7, span_s, 0.18))

    def _amplified(self, rng: Generator, span_s: tuple[float, float], cents: float) -> Take:
        """A distorted guitar: power chords, or a lead line."""
        bank = self._bank(rng, "guitar")
        if rng.random() < 0.25:
            take = self._line(rng, bank, span_s, cents)
        else:
            player = Player(rng, bank, CLIP_S, cents)
            player.uneven_db /= 2
            player.pluck(parts.power_chords(rng, span_s))
            take = player.take()
        return take._replace(audio=effects.distorted(rng, take.audio))

    def _stops(self, rng: Generator, span_s: tuple[float, float], cents: float) -> Take:
        """A bowed line, with a second and third string under some of its notes."""
        bank = self._bank(rng, "bowed")
        low = bank.pitches.min()
        melody = parts.melody(rng, low + 8, min(bank.pitches.max(), low + 28), span_s, 0.14)
        lines = [melody]
        for intervals in ((3, 4, 5, 7, 8, 9), (12, 15, 16, 17, 19)):
            lower = [n._replace(key=n.key - pick(rng, *intervals)) for n in lines[0]]
            lines.append([n for n in lower if n.key >= low and rng.random() < 0.4])
        takes = []
        for notes in lines:
            player = Player(rng, bank, CLIP_S, cents)
            player.bends = 0
            player.sustain(notes)
            takes.append(player.take())
        return _mixed(takes, rng.normal(0, 2, len(takes)))

    def _plucked(
        self, rng: Generator, bank: Bank, span_s: tuple[float, float], cents: float
    ) -> Take:
        player = Player(rng, bank, CLIP_S, cents)
        if bank.family == "guitar" and rng.random() < 0.9:
            player.pluck(parts.guitar_part(rng, span_s))
        else:
            low, high = bank.pitches.min() - 2, bank.pitches.max() + 2
            notes = [n for n in compose(rng, *span_s)[0] if low <= n.pitch <= high]
            player.pluck([Written(n.start_s, min(n.end_s, n.start_s + 3), n.pitch) for n in notes])
        return player.take()

    def _chorale(self, rng: Generator, span_s: tuple[float, float], cents: float) -> Take:
        count, takes = pick(rng, 2, 3, 4, 4, 4, 4), []
        centres = (
            rng.permutation([70, 64, 59, 50])[:count] + rng.normal(0, 3) + rng.normal(0, 1.5, count)
        )
        for centre, notes in zip(centres, parts.chorale(rng, list(centres), span_s), strict=True):
            bank = self._bank(rng, *("blown",) * 5, *("bowed",) * 3, "flute", near=centre)
            player = Player(rng, bank, CLIP_S, cents + rng.normal(0, 4))
            player.bends, player.swell, player.uneven_db = 0, player.swell / 2, player.uneven_db / 2
            player.sustain(notes)
            takes.append(player.take())
        return _mixed(takes, rng.normal(0, 3, count))

    def play(self, rng: Generator, kind: str) -> tuple[Take, Bank | None]:
        """A dry take of this kind, and its instrument if it has just one."""
        span_s = pick(rng, 0.05, rng.uniform(0.1, 1), rng.uniform(0.3, 2)), CLIP_S - 0.1
        cents = np.clip(rng.normal(0, pick(rng, 8, 8, 16)), -28, 28)
        if kind in ("noise", "cheering", "speech"):
            sounds = {"cheering": self._cheering, "speech": self._speaking}
            audio = sounds[kind](rng) if kind in sounds else np.zeros(_SIZE)
            return Take(audio, np.zeros((0, 5)), np.zeros(round(CLIP_S * POINTS))), None
        if kind in ("sung", "sung freely", "melisma"):
            return self._song(rng, kind, span_s), None
        if kind in ("vowel", "slow"):
            bank = self._bank(rng, "vowel" if kind == "vowel" else "blown")
            return self._held_song(rng, bank, span_s, cents), None
        if kind == "amplified":
            return self._amplified(rng, span_s, cents), None
        if kind == "piccolo":
            bank = self._bank(rng, "flute", near=100)
            return self._line(rng, bank, span_s, cents), bank
        if kind == "stops":
            return self._stops(rng, span_s, cents), None
        if kind == "chorale":
            return self._chorale(rng, span_s, cents), None
        if kind == "group":
            lead = self._line(rng, self._bank(rng, "blown", "bowed", "flute"), span_s, cents)
            play = pick(rng, self._plucked, self._plucked, self._line)
            backing = play(rng, self._bank(rng, "guitar", "plucked"), span_s, cents)
            return _mixed([lead, backing], rng.normal(0, 3, 2)), None
        if kind in ("guitar", "plucked"):
            bank = self._bank(rng, kind)
            return self._plucked(rng, bank, span_s, cents), bank
        families = {
            "line": ("blown", "bowed", "bowed", "guitar", "guitar", "plucked"),
            "pizzicato": ("guitar", "plucked"),
        }
        violin = kind == "bowed" and rng.random() < 0.45  # most bowed banks are low ones
        bank = self._bank(rng, *families.get(kind, (kind,)), near=85 if violin else 0)
        return self._line(rng, bank, span_s, cents), bank

    def _others(self, rng: Generator, count: int, *, speech: bool) -> Array:
        """Real noises, claps, key clicks and breaths."""
        out = rooms.disturbances(rng, _SIZE, self.speech if speech else [np.zeros(1)], count)
        for _ in range(count):
            noise = pick(rng, *pick(rng, *self.noises.values()))
            first = int(rng.integers(max(1, len(noise) - rooms.RATE)))
            last = min(len(noise), first + 5 * rooms.RATE)
            places = np.arange(first, last, spread(rng, 0.7, 1.4))
            part = np.asarray(np.interp(places, np.arange(len(noise)), noise))
            add(out, int(rng.integers(_SIZE)), part * spread(rng, 0.2, 1.5))
            low = spread(rng, 150, 1500)
            knock = burst(rng, spread(rng, 0.003, 0.02), low, low * spread(rng, 1.2, 3), rooms.RATE)
            breath = burst(rng, spread(rng, 0.05, 0.3), low, low * spread(rng, 1.5, 8), rooms.RATE)
            add(
                out,
                int(rng.integers(_SIZE)),
                pick(rng, 2 * knock, 8 * breath * np.hanning(len(breath))),
            )
        return out

    def _cheering(self, rng: Generator) -> Array:
        """Applause with many voices in it, each rising and falling: pitches, but no notes."""
        claps = pick(rng, *self.noises["applause"])
        places = np.arange(_SIZE) * spread(rng, 0.6, 1.3) % (len(claps) - 1)
        out = np.asarray(np.interp(places, np.arange(len(claps)), claps)) * spread(rng, 0.4, 1.5)
        for _ in range(int(spread(rng, 25, 200))):
            x = np.linspace(0, 1, round(spread(rng, 0.25, 2) * POINTS))
            arch = np.sin(np.pi * x ** spread(rng, 0.4, 1.5)) ** spread(rng, 0.2, 1)
            pitches = rng.uniform(50, 88) + rng.uniform(1, 8) * (arch - 1)
            pitches += spread(rng, 0.05, 0.4) * wander(rng, len(x), 0.04)
            hz = np.repeat(440 * 2 ** ((pitches - 69) / 12), SPAN)
            phase, slope = 2 * np.pi * np.cumsum(hz) / rooms.RATE, rng.uniform(0.3, 3)
            count = min(8, int(5000 / hz.max()))
            wave = sum(np.sin(n * phase) * rng.random() / n**slope for n in range(1, count + 1))
            whoop = wave / np.std(wave) * np.repeat(arch, SPAN) * spread(rng, 0.2, 1.8)
            add(out, int(rng.integers(-rooms.RATE // 2, _SIZE)), whoop)
        return np.asarray(out)

    def _speaking(self, rng: Generator) -> Array:
        """Talk at about RMS 1, in voices made higher or lower, with pauses."""
        out = np.zeros(_SIZE)
        at = round(rng.uniform(0, 1) * rooms.RATE)
        while at < _SIZE:
            speech = pick(rng, *(self.speech if rng.random() < 0.85 else self.robots))
            first = int(rng.integers(max(1, len(speech) - rooms.RATE)))
            part = speech[first : first + round(spread(rng, 0.6, 6) * rooms.RATE)]
            if rng.random() < 0.15:  # backwards, it has the same sounds in a new order
                part = part[::-1]
            part = resampled(part, round(rooms.RATE * spread(rng, 0.72, 1.45), -2), rooms.RATE)
            fade = np.minimum(1, np.arange(len(part)) / 400)
            add(out, at, part * fade * fade[::-1] * spread(rng, 0.6, 1.5))
            at += len(part) + round(spread(rng, 0.05, 1.5) * rooms.RATE)
        return out

    def _with_talk(self, rng: Generator, take: Take) -> Take:
        """The player stops to talk for a part of the take, or talks first."""
        rests = np.flatnonzero(take.notes[1:, 0] - take.notes[:-1, 1] > 0.2)
        if not len(rests):
            return take
        rest = pick(rng, *rests)
        turn_s = take.notes[rest + 1, 0] - 0.05
        playing = np.clip((turn_s - np.arange(_SIZE) / rooms.RATE) / 0.02, 0, 1)
        notes = take.notes[: rest + 1]
        if rng.random() < 0.6:
            playing = 1 - playing
            notes = take.notes[rest + 1 :]
        talk = self._speaking(rng) * take.audio.std() * spread(rng, 0.15, 1.2)
        contour = take.contour * (playing[::SPAN] > 0.5)
        return Take(take.audio * playing + talk * (1 - playing), notes, contour)

    def _in_room(self, rng: Generator, audio: Array, hall_share: float) -> Array:
        if rng.random() < hall_share:
            return effects.in_hall(rng, audio, self.rooms)
        if rng.random() < 0.12:  # straight from a pick-up or a DAW
            return audio
        path = rooms.random_path(rng, self.rooms)
        if rng.random() < 0.7:  # these instruments mostly have a microphone of their own
            path[40:] *= spread(rng, 0.03, 0.5)
        return effects.through(audio, path)

    def record(self, rng: Generator, take: Take, hall_share: float, *, speech: bool) -> Take:
        """The take through a room and a microphone, among other sounds, at any level."""
        silent = not len(take.notes)
        audio = take.audio
        level = 1.0 if silent else float(audio.std())
        if rng.random() < (0.7 if silent else 0.12) or not audio.any():
            others = self._others(rng, int(rng.integers(1, 12 if silent else 3)), speech=speech)
            audio = audio + others * level * spread(rng, 0.05, 0.4)
        if rng.random() < 0.12:
            audio = audio + effects.metronome(rng, _SIZE) * level * spread(rng, 0.7, 10)
        audio = self._in_room(rng, audio, hall_share)
        gate = np.ones(1)
        if rng.random() < 0.15:
            gate = effects.gate_gains(rng, audio, level * spread(rng, 0.01, 0.15))
        audio = audio + rooms.hiss(rng, _SIZE) * level * 10 ** (rng.uniform(-70, -20) / 20)
        if rng.random() < (0.5 if silent else 0.15) and len(gate) == 1:
            audio += rooms.hum(rng, _SIZE) * level * 10 ** (rng.uniform(-50, -20) / 20)
        if rng.random() < 0.06:
            ceiling = np.abs(audio).max() * rng.uniform(0.3, 0.8)
            audio = np.clip(audio, -ceiling, ceiling)
        gain = 10 ** (rng.uniform(-50, -16) / 20) / level
        return _mixed([take._replace(audio=audio * gate)], np.array([20 * np.log10(gain)]))

    def dictionary(self, rng: Generator, bank: Bank | None) -> Dictionary:
        """The shipped one, or at times one learned from the instrument, as `learn` would."""
        if bank is None or rng.random() < 0.85:
            return _shipped()
        if bank.name not in self._own:
            self._own[bank.name] = learn_templates(_samples(bank), "general", lambda _: None)
        return self._own[bank.name]

    def take(self, number: int, kinds: tuple[str, ...]) -> tuple[Take, Dictionary]:
        """The same `number` gives the same take; its kind goes round `kinds`."""
        rng = np.random.default_rng([*self._seed, len(kinds), number])
        kind = kinds[number % len(kinds)]
        take, bank = self.play(rng, kind)
        # The only real voices are speakers: `voice` must not learn that what is real is no note.
        speech = "sung freely" not in kinds
        if "speech" in kinds and kind in ("blown", "bowed", "flute") and rng.random() < 0.12:
            take = self._with_talk(rng, take)
        recorded = self.record(rng, take, _HALL_SHARES.get(kind, 0.12), speech=speech)
        return recorded, self.dictionary(rng, bank)

    def clip(self, kinds: tuple[str, ...], number: int) -> Clip:
        """For the detector of `any` and `solo`."""
        take, dictionary = self.take(number, kinds)
        notes = take.notes.copy()
        notes[:, 2] = np.clip(notes[:, 2].round(), LOWEST_KEY, HIGHEST_KEY)
        return Clip(take.audio, notes, dictionary)


@functools.cache
def _shipped() -> Dictionary:
    return shipped_dictionary("general")


def write_dictionary(all_banks: list[Bank]) -> None:
    """The mean of every recorded instrument that is not held out, and of FluidR3's."""
    chosen = [
        b
        for b in all_banks
        if b.name not in HELD_OUT and not b.name.startswith(("musescore", "made"))
    ]
    samples = [sample for bank in chosen for sample in _samples(bank)]
    dictionary = learn_templates(samples, "general", print)
    replace(dictionary, instruments=("instrument",)).save(shipped("templates") / "general.npz")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with instruments/, rooms/ and noise/")
    parser.add_argument("out", type=Path, nargs="?", help="for clips; without it, the dictionary")
    parser.add_argument("--preset", choices=("any", "solo"), default="any")
    parser.add_argument("--shards", default="0:16", help="FIRST:END; a shard is 22 minutes")
    arguments = parser.parse_args()
    all_banks = banks.load_banks(arguments.data / "instruments")
    if arguments.out:
        band = Band(arguments.data, all_banks)
        clip = functools.partial(band.clip, KINDS[arguments.preset])
        shards = range(*map(int, arguments.shards.split(":")))
        write_shards(clip, arguments.out, shards, preset_settings(arguments.preset))
    else:
        write_dictionary(all_banks)


if __name__ == "__main__":
    main()
