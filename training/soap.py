"""SOAP (Vyas and others, 2024): Adam in the eigenbasis of each matrix's gradient statistics.

The features are strongly correlated and the matrices tiny, so this costs next to nothing and
learns much faster than Adam.
"""

from typing import Any

import torch

_MOMENTUM, _MEMORY, _REFRESH = 0.95, 0.99, 10


class Soap(torch.optim.Optimizer):
    def __init__(self, parameters: Any, weight_decay: float) -> None:
        super().__init__(parameters, {"lr": 0.0, "weight_decay": weight_decay})

    def step(self) -> None:
        group = self.param_groups[0]
        for parameter in group["params"]:
            gradient = torch.atleast_2d(parameter.grad)
            change = _direction(self.state[parameter], gradient).view_as(parameter)
            decay = group["weight_decay"] * (parameter.ndim > 1)
            parameter.data -= group["lr"] * (change + decay * parameter.data)


def _direction(state: dict[str, Any], gradient: torch.Tensor) -> torch.Tensor:
    products = (gradient @ gradient.T, gradient.T @ gradient)
    if not state:
        bases = [torch.linalg.eigh(p + 1e-20 * torch.eye(len(p)))[1].flip(1) for p in products]
        state.update(count=0, mean=0 * gradient, square=0 * gradient, bases=bases)
        state["products"] = [product.clone() for product in products]
    state["count"] += 1
    left, right = state["bases"]
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["square"].lerp_((left.T @ gradient @ right) ** 2, 1 - _MEMORY)
    mean = left.T @ state["mean"] @ right / (1 - _MOMENTUM ** state["count"])
    scale = (state["square"] / (1 - _MEMORY ** state["count"])).sqrt() + 1e-8
    for side, product in enumerate(products):
        average = state["products"][side].lerp_(product, 1 - _MEMORY)
        if state["count"] % _REFRESH == 0:  # one step of power iteration, largest first
            moved = average @ state["bases"][side]
            order = (state["bases"][side] * moved).sum(0).argsort(descending=True)
            state["square"] = state["square"].index_select(side, order)
            state["bases"][side] = torch.linalg.qr(moved[:, order])[0]
    return left @ (mean / scale).clamp(-3, 3) @ right.T
