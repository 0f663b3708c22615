"""The PyTorch twin of pyonmf.engine.detect.network, its loss, and the export of its weights."""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from pyonmf.arrays import Array
from pyonmf.engine.detect import network
from pyonmf.engine.detect.features import OFFSETS
from pyonmf.engine.detect.network import CHORUS_GAIN, LISTENS_TO, MESSAGE, OUTPUTS, UNITS
from pyonmf.events import KEYS
from pyonmf.io.archive import Arrays

_KEY_TERMS = 12
_DISTANCES = np.array(LISTENS_TO)


class Detector(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(len(OFFSETS), UNITS, bias=False)
        self.by_key = nn.Linear(_KEY_TERMS, UNITS)  # a bias that changes smoothly with the key
        self.second = nn.Linear(UNITS, UNITS)
        self.lstm = nn.LSTM(UNITS, UNITS)
        self.send = nn.Linear(UNITS, MESSAGE)
        self.merge = nn.Linear(UNITS, UNITS)
        self.hear = nn.Linear(len(LISTENS_TO) * MESSAGE, UNITS, bias=False)
        self.hear_all = nn.Linear(MESSAGE, UNITS, bias=False)
        self.answer = nn.Linear(UNITS, OUTPUTS)
        keys = torch.arange(KEYS)
        self.key_terms = torch.cos(
            (keys[:, None] + 0.5) * torch.arange(1, _KEY_TERMS + 1) * torch.pi / KEYS
        )
        self.key_terms /= torch.arange(1, _KEY_TERMS + 1).sqrt()
        with torch.no_grad():
            self.lstm.bias_ih_l0[UNITS : 2 * UNITS] = torch.linspace(-1, 4, UNITS)
            self.answer.bias[[network.STRUCK, network.SOUNDING]] = torch.tensor([-4.0, -3.0])
            self.send.bias.fill_(0.1)
            self.first.weight *= 2
            self.second.weight *= 2

    def forward(self, features: Tensor, state: Any = None) -> tuple[Tensor, Any]:
        """From hops x clips x keys x features to hops x clips x keys x outputs."""
        hops, clips = features.shape[:2]
        x = (self.first(features) + self.by_key(self.key_terms)).relu_()
        hidden, state = self.lstm(self.second(x).relu().view(hops, clips * KEYS, UNITS), state)
        hidden = hidden.view(hops * clips, KEYS, UNITS)
        sent = self.send(hidden).relu()
        chorus = self.hear_all(sent.sum(1, keepdim=True) * CHORUS_GAIN)
        merged = (self.merge(hidden) + self.hear(_Route.apply(sent)) + chorus).relu_()
        return self.answer(merged).view(hops, clips, KEYS, OUTPUTS), state

    def adopt(self, arrays: Arrays) -> None:
        """Take over exported weights, to train on from them."""
        given = {name: torch.tensor(array, dtype=torch.float32) for name, array in arrays.items()}
        terms = functional.pad(self.key_terms, (0, 1), value=1)
        by_key = torch.linalg.lstsq(terms, given["first_bias"]).solution.T
        state = {"first.weight": given["first"], "merge.bias": given["merge_bias"]}
        state["by_key.weight"], state["by_key.bias"] = by_key[:, :-1], by_key[:, -1]
        state["lstm.weight_ih_l0"], state["lstm.weight_hh_l0"] = given["gates"].chunk(2, 1)
        state["lstm.bias_ih_l0"] = state["lstm.bias_hh_l0"] = given["gates_bias"] / 2
        merged = given["merge"].tensor_split([UNITS, -MESSAGE], 1)
        state["merge.weight"], state["hear.weight"], state["hear_all.weight"] = merged
        for name in ("second", "send", "answer"):
            state[f"{name}.weight"], state[f"{name}.bias"] = given[name], given[f"{name}_bias"]
        self.load_state_dict(state)

    def export(self) -> Arrays:
        tensors = {
            "first": self.first.weight,
            "first_bias": self.by_key(self.key_terms),
            "gates": torch.cat([self.lstm.weight_ih_l0, self.lstm.weight_hh_l0], 1),
            "gates_bias": self.lstm.bias_ih_l0 + self.lstm.bias_hh_l0,
            "merge": torch.cat([self.merge.weight, self.hear.weight, self.hear_all.weight], 1),
            "merge_bias": self.merge.bias,
        }
        for name in ("second", "send", "answer"):
            tensors[name], tensors[f"{name}_bias"] = getattr(self, name).parameters()
        return {name: tensor.detach().float().numpy().copy() for name, tensor in tensors.items()}


class _Route(torch.autograd.Function):
    """Each key's messages from related keys. PyTorch's own gathers are ten times slower."""

    @staticmethod
    def forward(_: Any, messages: Tensor) -> Tensor:
        heard = messages.new_empty(len(messages), KEYS, len(LISTENS_TO) * MESSAGE)
        _deliver(messages.view(torch.int64).numpy(), heard.view(torch.int64).numpy())
        return heard

    @staticmethod
    def backward(_: Any, gradient: Tensor) -> Tensor:
        sums = torch.zeros(len(gradient), KEYS, MESSAGE)
        _collect(gradient.float().numpy(), sums.numpy())
        return sums.to(gradient.dtype)


@numba.njit
def _deliver(messages: Array, heard: Array) -> None:
    width = messages.shape[2]
    for hop in range(len(messages)):
        for key in range(KEYS):
            for slot, distance in enumerate(_DISTANCES):
                for i in range(width):
                    there = 0 <= key + distance < KEYS
                    heard[hop, key, slot * width + i] = (
                        messages[hop, key + distance, i] if there else 0
                    )


@numba.njit
def _collect(gradient: Array, sums: Array) -> None:
    for hop in range(len(sums)):
        for slot, distance in enumerate(_DISTANCES):
            for key in range(max(0, -distance), min(KEYS, KEYS - distance)):
                source, target = gradient[hop, key, slot * MESSAGE :], sums[hop, key + distance]
                for i in range(MESSAGE):
                    target[i] += source[i]


def losses(outputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """[struck, age, sounding, level, velocity], per hop of one clip.

    `targets` holds per key and hop: the class of age or -1, sounding, level and velocity.
    `weights` says how much each clip's mistakes about strikes count.
    """
    shape = targets.shape[:3]
    outputs, targets = outputs.flatten(0, 2), targets.flatten(0, 2)
    struck = targets[:, 0] >= 0
    where = struck.nonzero()[:, 0]
    logits = outputs[:, :: network.SOUNDING].float()
    both = torch.stack([struck.float(), targets[:, 1]], 1)
    entropy = functional.binary_cross_entropy_with_logits(logits, both, reduction="none")
    strikes = entropy[:, 0].view(shape).sum((0, 2)) @ weights
    at_strikes, wanted = outputs[where].float(), targets[where]
    ages = at_strikes[:, network.FIRST_AGE : network.FIRST_AGE + network.AGES]
    age = functional.cross_entropy(ages, wanted[:, 0].long(), reduction="sum")
    errors = functional.smooth_l1_loss(
        at_strikes[:, network.LEVEL :], wanted[:, 2:], reduction="none", beta=0.2
    ).sum(0)
    return torch.stack([strikes, age, entropy[:, 1].sum(), *errors]) * KEYS / len(outputs)
