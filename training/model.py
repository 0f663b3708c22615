"""The PyTorch twin of pyonmf.engine.detect.network, its loss, and the export of its weights."""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from pyonmf.arrays import Array
from pyonmf.engine.detect import network
from pyonmf.engine.detect.network import CHORUS_GAIN, LISTENS_TO, MESSAGE, OUTPUTS
from pyonmf.events import KEYS
from pyonmf.io.archive import Arrays
from training.batches import Batch
from training.bfloat import bits
from training.recurrence import Recurrence

_KEY_TERMS = 12
_SLOTS = len(LISTENS_TO) + 1
_HEARD = _SLOTS * MESSAGE


class Detector(nn.Module):
    def __init__(self, units: int, features: int) -> None:
        super().__init__()
        self.first = nn.Linear(features, units, bias=False)
        self.by_key = nn.Linear(_KEY_TERMS, units)  # a bias that changes smoothly with the key
        self.second = nn.Linear(units, units)
        self.gates = nn.Linear(units, 4 * units)
        self.recur = nn.Linear(units, 4 * units, bias=False)
        self.send = nn.Linear(units, MESSAGE)
        self.merge = nn.Linear(units, units)
        self.hear = nn.Linear(_HEARD, units, bias=False)
        self.answer = nn.Linear(units, OUTPUTS)
        keys = torch.arange(KEYS)
        self.key_terms = torch.cos(
            (keys[:, None] + 0.5) * torch.arange(1, _KEY_TERMS + 1) * torch.pi / KEYS
        )
        self.key_terms /= torch.arange(1, _KEY_TERMS + 1).sqrt()
        with torch.no_grad():
            self.gates.bias[units : 2 * units] = torch.linspace(-1, 4, units)
            self.answer.bias[[network.STRUCK, network.SOUNDING]] = torch.tensor([-4.0, -3.0])
            self.send.bias.fill_(0.1)
            self.first.weight *= 2
            self.second.weight *= 2

    def forward(self, batch: Batch, state: Tensor) -> Tensor:
        """The outputs for each row. `state`, [hidden, cell] x runs x units, is moved on."""
        x = self.first(batch.features).add_(
            self.by_key(self.key_terms.bfloat16().index_select(0, batch.keys))
        )
        gates = self.gates(self.second(x.relu_()).relu_())
        hidden = Recurrence.apply(gates, self.recur.weight, batch.running, state)
        heard = _Route.apply(self.send(hidden).relu_(), batch.senders)
        return self.answer(self.merge(hidden).add_(self.hear(heard)).relu_())

    @torch.no_grad()
    def adopt(self, arrays: Arrays) -> None:
        """Take over exported weights, to train on from them.

        They may have fewer units and features: the others start with no say in the answers.
        """
        given = {name: torch.tensor(array, dtype=torch.float32) for name, array in arrays.items()}
        units, terms = len(given["second"]), functional.pad(self.key_terms, (0, 1), value=1)
        by_key = torch.linalg.lstsq(terms, given["first_bias"]).solution.T
        given["by_key"], given["by_key_bias"] = by_key[:, :-1], by_key[:, -1]
        given["gates"], given["recur"] = given["gates"].chunk(2, 1)
        given["merge"], given["hear"] = given["merge"].tensor_split([units], 1)
        for name, layer in self.named_children():
            parts = 4 if name in ("gates", "recur") else 1
            weights = given[name].unflatten(0, (parts, -1))
            own = layer.weight.unflatten(0, (parts, -1))[:, : weights.shape[1]]
            own.zero_()[..., : weights.shape[2]] = weights
            if layer.bias is not None:
                bias = given[f"{name}_bias"].view(parts, -1)
                layer.bias.view(parts, -1)[:, : bias.shape[1]] = bias

    def export(self) -> Arrays:
        tensors = {
            "first": self.first.weight,
            "first_bias": self.by_key(self.key_terms),
            "gates": torch.cat([self.gates.weight, self.recur.weight], 1),
            "gates_bias": self.gates.bias,
            "merge": torch.cat([self.merge.weight, self.hear.weight], 1),
            "merge_bias": self.merge.bias,
        }
        for name in ("second", "send", "answer"):
            tensors[name], tensors[f"{name}_bias"] = getattr(self, name).parameters()
        return {name: tensor.detach().float().numpy().copy() for name, tensor in tensors.items()}


class _Route(torch.autograd.Function):
    """Each row's messages from related keys, then the chorus. PyTorch's gathers are far slower."""

    @staticmethod
    def forward(context: Any, messages: Tensor, senders: Array) -> Tensor:
        context.senders, rows = senders, len(senders)
        # After the rows come a silent one, and the choruses.
        sources = torch.zeros(senders.max(initial=rows) + 1, MESSAGE)
        sources[:rows] = messages[:rows]
        _add_up(senders, sources.numpy())
        heard = messages.new_zeros(len(messages), _HEARD)
        _deliver(senders, bits(sources.bfloat16()).view(np.int64), bits(heard).view(np.int64))
        return heard

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        senders, rows = context.senders, len(context.senders)
        sums = np.zeros((senders.max(initial=len(gradient)) + 1, MESSAGE), np.float32)
        _collect(senders, bits(gradient), sums)
        sums[:rows] += CHORUS_GAIN * sums.take(senders[:, -1], 0)
        sums[rows:] = 0
        return torch.from_numpy(sums[: len(gradient)]).bfloat16(), None


@numba.njit
def _add_up(senders: Array, sources: Array) -> None:
    for row in range(len(senders)):
        for i in range(MESSAGE):
            sources[senders[row, -1], i] += CHORUS_GAIN * sources[row, i]


@numba.njit
def _deliver(senders: Array, sources: Array, heard: Array) -> None:
    width = MESSAGE // 4  # four numbers to a word
    for row in range(len(senders)):
        for slot in range(_SLOTS):
            for i in range(width):
                heard[row, slot * width + i] = sources[senders[row, slot], i]


@numba.njit
def _collect(senders: Array, gradient: Array, sums: Array) -> None:
    wide = np.empty(_HEARD, np.int32)
    values = wide.view(np.float32)
    for row in range(len(senders)):
        for i in range(_HEARD):
            wide[i] = np.int32(gradient[row, i]) << 16
        for slot in range(_SLOTS):
            if senders[row, slot] != len(senders):
                target = sums[senders[row, slot]]
                for i in range(MESSAGE):
                    target[i] += values[slot * MESSAGE + i]


def losses(outputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """The sums of [struck, age, sounding, level, velocity].

    `targets` holds per row: the class of age or -1, sounding, level and velocity.
    `weights` says how much each row's mistakes about strikes count.
    """
    struck = targets[:, 0] >= 0
    where = struck.nonzero()[:, 0]
    logits = outputs[: len(targets), :: network.SOUNDING].float()
    both = torch.stack([struck.float(), targets[:, 1]], 1)
    entropy = functional.binary_cross_entropy_with_logits(logits, both, reduction="none")
    at_strikes, wanted = outputs[where].float(), targets[where]
    ages = at_strikes[:, network.FIRST_AGE : network.FIRST_AGE + network.AGES]
    age = functional.cross_entropy(ages, wanted[:, 0].long(), reduction="sum")
    errors = functional.smooth_l1_loss(
        at_strikes[:, network.LEVEL :], wanted[:, 2:], reduction="none", beta=0.2
    ).sum(0)
    return torch.stack([entropy[:, 0] @ weights, age, entropy[:, 1].sum(), *errors])
