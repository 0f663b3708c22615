"""Trains the detector of `voice`: the layer that picks the key, then the network."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from pyonmf.arrays import Array
from pyonmf.dictionary.file import Dictionary
from pyonmf.engine.detect import phrasing
from pyonmf.engine.detect.periodicity import TABLE_SIZE
from pyonmf.engine.detect.phrasing import AGE_EDGES_S, SHIFTS, SOUNDING_LAG_S, UNITS
from pyonmf.engine.detect.pitch import (
    KEY_FEATURES,
    KEY_UNITS,
    SEEN,
    PitchTracker,
    make_pitch_tracker,
    track_pitch,
)
from pyonmf.engine.frame import Frame, detect
from pyonmf.engine.methods.general import with_periods
from pyonmf.engine.methods.struck import listening
from pyonmf.engine.pipeline import make_pipeline, runner
from pyonmf.events import KEYS, LOWEST_KEY
from pyonmf.io.archive import Arrays, read_archive, write_archive
from pyonmf.settings import preset_settings
from training import banks, rooms
from training.band import KINDS, Band
from training.generate import CLIP_HOPS, SEED
from training.players import POINTS, Take
from training.soap import Soap

_KIND = "voice detector"
_SCORER_KINDS = KINDS["voice"] + KINDS["solo"][:24:2]  # the instruments give it real timbres
_TABLE_EVERY = 8  # hops
_CONTOUR_LAG_S = 0.018
_KEY_TERMS = 8
_STREAMS, _HOPS = 32, 128


class Recorder(NamedTuple):
    """Stands in the detector's place in the engine."""

    tracker: PitchTracker
    tables: Array
    seen: Array
    clock: Array  # per hop: time, pitch


@detect.of(Recorder)
@numba.njit
def _record(r: Recorder, frame: Frame, controls: Any, notes: Any) -> None:
    hop = r.tracker.state[0].hops
    if hop < len(r.seen):
        track_pitch(r.tracker, frame)
        r.clock[hop, 0], r.clock[hop, 1] = frame.state[0].time_s, r.tracker.state[0].pitch
        for i in range(SEEN):
            r.seen[hop, i] = r.tracker.seen[i]
        for i in range(TABLE_SIZE * (hop % _TABLE_EVERY == 0)):
            r.tables[hop // _TABLE_EVERY, i] = r.tracker.periodicity.features.table[i]


def observe(audio: Array, dictionary: Dictionary, weights: Arrays) -> Recorder:
    hops = len(audio) * 100 // rooms.RATE
    shapes = ((hops // _TABLE_EVERY + 1, TABLE_SIZE), (hops, SEEN), (hops, 2))
    recorder = Recorder(make_pitch_tracker(weights), *(np.zeros(s, np.float32) for s in shapes))
    method = with_periods(listening(dictionary, recorder))
    settings = replace(preset_settings("voice"), tuning=440.0)
    run = runner(make_pipeline(rooms.RATE, settings, dictionary.front, method))
    run(np.concatenate([audio, np.zeros(rooms.RATE // 100)], dtype=np.float32))
    return recorder


class KeyScorer(nn.Module):
    """The twin of the layer in pyonmf.engine.detect.pitch."""

    def __init__(self) -> None:
        super().__init__()
        self.keys = nn.Linear(len(KEY_FEATURES), KEY_UNITS, bias=False)
        self.by_key = nn.Linear(_KEY_TERMS, KEY_UNITS)
        self.score = nn.Linear(KEY_UNITS, 1)
        keys = torch.arange(KEYS)[:, None]
        self.terms = torch.cos((keys + 0.5) * torch.arange(1, _KEY_TERMS + 1) * torch.pi / KEYS) / 2
        self.places = (keys + torch.from_numpy(KEY_FEATURES)).flatten()

    def forward(self, tables: Tensor) -> Tensor:
        """From hops x table to hops x keys."""
        features = tables.index_select(1, self.places).view(len(tables), KEYS, -1)
        scores: Tensor = self.score((self.keys(features) + self.by_key(self.terms)).relu_())
        return scores[..., 0].float()

    def export(self) -> Arrays:
        tensors = {"keys": self.keys.weight, "keys_bias": self.by_key(self.terms)}
        return _arrays(tensors | {"score": self.score.weight[0], "score_bias": self.score.bias})


class Phrasing(nn.Module):
    """The twin of pyonmf.engine.detect.phrasing."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(SEEN, UNITS)
        self.lstm = nn.LSTM(UNITS, UNITS)
        self.last = nn.Linear(2 * UNITS, UNITS)
        self.answer = nn.Linear(UNITS, phrasing.ANSWERS)
        with torch.no_grad():
            self.lstm.bias_ih_l0[UNITS : 2 * UNITS] = torch.linspace(-1, 3, UNITS)

    def forward(self, seen: Tensor, state: Any = None) -> tuple[Tensor, Any]:
        """From hops x streams x SEEN to hops x streams x answers."""
        first = self.first(seen).relu()
        hidden, state = self.lstm(first, state)
        return self.answer(self.last(torch.cat([first, hidden], -1)).relu()).float(), state

    @torch.no_grad()
    def adopt(self, arrays: Arrays) -> None:
        """Take over exported weights, to train on from them."""
        given = {name: torch.tensor(array) for name, array in arrays.items()}
        state = {
            "lstm.weight_ih_l0": given["gates"][:, :UNITS],
            "lstm.weight_hh_l0": given["gates"][:, UNITS:],
            "lstm.bias_ih_l0": given["gates_bias"],
            "lstm.bias_hh_l0": torch.zeros(4 * UNITS),
        }
        for name in ("first", "last", "answer"):
            state[f"{name}.weight"] = given[name]
            state[f"{name}.bias"] = given[f"{name}_bias"]
        self.load_state_dict(state)

    def export(self) -> Arrays:
        tensors = {
            "gates": torch.cat([self.lstm.weight_ih_l0, self.lstm.weight_hh_l0], 1),
            "gates_bias": self.lstm.bias_ih_l0 + self.lstm.bias_hh_l0,
        }
        for name in ("first", "last", "answer"):
            tensors[name], tensors[f"{name}_bias"] = getattr(self, name).parameters()
        return _arrays(tensors)


def _arrays(tensors: dict[str, Tensor]) -> Arrays:
    return {name: tensor.detach().float().numpy().copy() for name, tensor in tensors.items()}


def _fit(model: nn.Module, losses: Callable[[], Tensor], steps: int, rate: float) -> None:
    optimiser, recent = Soap(model.parameters(), weight_decay=0.03), []
    for step in range(1, steps + 1):
        parts = losses()
        optimiser.zero_grad()
        torch.autograd.backward(parts.sum())
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        optimiser.param_groups[0]["lr"] = rate * min(1, step / 50, (steps + 1 - step) / steps / 0.7)
        optimiser.step()
        recent.append(parts.detach())
        if step % 500 == 0:
            print(f"step {step}:", torch.stack(recent[-500:]).mean(0).numpy().round(3), flush=True)


def train_scorer(band: Band, clips: int, steps: int) -> Arrays:
    """A key within 0.7 semitone of the pitch is right; where there is no pitch, no key is."""
    model, tables, pitches = KeyScorer(), [], []
    for number in range(clips):
        take, dictionary = band.take(number, _SCORER_KINDS)
        recorder = observe(take.audio, dictionary, model.export())
        times_s = recorder.clock[::_TABLE_EVERY, 0] - _CONTOUR_LAG_S
        pitches.append(take.contour[np.maximum(times_s * POINTS, 0).astype(int)])
        tables.append(torch.from_numpy(recorder.tables[: len(times_s)]).bfloat16())
    table, pitch = torch.cat(tables), torch.from_numpy(np.concatenate(pitches))[:, None]
    right = torch.cat([abs(pitch - LOWEST_KEY - torch.arange(KEYS)) < 0.7, pitch == 0], 1)
    usable = right.any(1).nonzero()[:, 0]

    def losses() -> Tensor:
        chosen = usable[torch.randint(len(usable), (256,))]
        with torch.autocast("cpu", torch.bfloat16):
            scores = functional.pad(model(table[chosen]), (0, 1))
        return -scores.log_softmax(1).masked_fill(~right[chosen], -1e9).logsumexp(1).mean()[None]

    _fit(model, losses, steps, 1e-2)
    return model.export()


def targets(take: Take, clock: Array) -> Array:
    """hops x [class of age or -1, sounding, semitones from the tracked pitch to the note's]."""
    out = np.zeros((len(clock), 3), np.float32)
    out[:, 0] = -1
    for start_s, end_s, pitch, *_ in take.notes:
        edges = (start_s + AGE_EDGES_S[0], start_s + AGE_EDGES_S[-1], end_s + SOUNDING_LAG_S)
        first, last, end = np.searchsorted(clock[:, 0], edges)
        out[first:last, 0] = np.searchsorted(AGE_EDGES_S[1:-1], clock[first:last, 0] - start_s)
        out[first:end, 1] = 1
        out[first:last, 2] = pitch - clock[first:last, 1]
    return out


def examples(band: Band, scorer: Arrays, numbers: Iterable[int]) -> tuple[Tensor, Tensor]:
    """What the network sees of these clips and what it should answer, as clips x hops x values."""
    seen = []
    wanted = []
    for number in numbers:
        take, dictionary = band.take(number, KINDS["voice"])
        recorder = observe(take.audio, dictionary, scorer)
        seen.append(torch.from_numpy(recorder.seen).bfloat16())
        wanted.append(torch.from_numpy(targets(take, recorder.clock)))
    return torch.stack(seen), torch.stack(wanted)


def _shift_loss(logits: Tensor, shifts: Tensor) -> Tensor:
    """The summed cross-entropy. Each true shift is spread over the nearest classes."""
    near = torch.exp(-0.5 * ((shifts[:, None] - torch.from_numpy(SHIFTS).float()) / 0.09) ** 2)
    classes = functional.pad(near, (0, 1), value=1e-3)  # the last wins where no other is near
    return functional.cross_entropy(logits, classes / classes.sum(1, True), reduction="sum")


def _losses(answers: Tensor, wanted: Tensor) -> Tensor:
    """[begun, age, sounding, pitch], per hop."""
    answers = answers.flatten(0, 1)
    wanted = wanted.flatten(0, 1)
    begun = wanted[:, 0] >= 0
    at_onsets = answers[begun]
    ages, _, shifts = wanted[begun].T
    by_age = at_onsets[:, phrasing.FIRST_AGE : phrasing.SOUNDING]
    entropy = functional.binary_cross_entropy_with_logits
    parts = (
        entropy(answers[:, phrasing.BEGUN], begun.float()),
        0.4 * functional.cross_entropy(by_age, ages.long(), reduction="sum") / len(answers),
        0.4 * entropy(answers[:, phrasing.SOUNDING], wanted[:, 1]),
        0.4 * _shift_loss(at_onsets[:, phrasing.FIRST_SHIFT :], shifts) / len(answers),
    )
    return torch.stack(parts)


def train_phrasing(
    model: Phrasing, seen: Tensor, wanted: Tensor, steps: int, rate: float
) -> Arrays:
    """Each stream plays a clip on from the step before, and then takes another."""
    spans = CLIP_HOPS // _HOPS
    seen, wanted = seen.view(-1, _HOPS, SEEN), wanted.view(-1, _HOPS, 3)
    at = torch.randint(len(seen), (_STREAMS,))
    state = torch.zeros(2, 1, _STREAMS, UNITS, dtype=torch.bfloat16)

    def losses() -> Tensor:
        at.add_(1)
        fresh = at % spans == 0
        at[fresh] = spans * torch.randint(len(seen) // spans, (int(fresh.sum()),))
        state[:, :, fresh] = 0
        # Real players differ from the imaginary ones, so no feature may be trusted too exactly.
        offsets = 0.06 * torch.randn(_STREAMS, SEEN)
        gains = 1 + 0.15 * torch.randn(_STREAMS, SEEN)
        inputs = torch.addcmul(offsets.bfloat16(), seen[at].transpose(0, 1), gains.bfloat16())
        with torch.autocast("cpu", torch.bfloat16):
            answers, ends = model(inputs.contiguous(), tuple(state.clone()))
        state.copy_(torch.stack(ends).detach())
        return _losses(answers, wanted[at].transpose(0, 1))

    _fit(model, losses, steps, rate)
    return model.export()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with instruments/, rooms/ and noise/")
    parser.add_argument("out", type=Path, help="the weights (.npz)")
    parser.add_argument("--start", type=Path, help="weights (.npz) to train the network on from")
    parser.add_argument("--clips", type=int, default=1680, help="of 20 s")
    parser.add_argument("--steps", type=int, default=6500)
    parser.add_argument("--rate", type=float, default=4e-3)
    arguments = parser.parse_args()
    torch.manual_seed(SEED)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    band = Band(arguments.data, banks.load_banks(arguments.data / "instruments"))
    model = Phrasing()
    if arguments.start:
        scorer = read_archive(arguments.start, _KIND, phrasing.VERSION)[1]
        model.adopt(scorer)
    else:
        scorer = train_scorer(band, 228, 2000)
    seen, wanted = examples(band, scorer, range(arguments.clips))
    weights = scorer | train_phrasing(model, seen, wanted, arguments.steps, arguments.rate)
    write_archive(arguments.out, _KIND, phrasing.VERSION, {"steps": arguments.steps}, weights)


if __name__ == "__main__":
    main()
