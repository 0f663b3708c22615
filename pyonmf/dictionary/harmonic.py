"""The parameters of the harmonic method.

A dictionary holds two groups of them: `struck` for use with the onset rule, `held` without it.
"""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from pyonmf.events import KEYS, LOWEST_KEY

RANGE_EDGES = (LOWEST_KEY, 48, 60, 72, LOWEST_KEY + KEYS)
RANGES = len(RANGE_EDGES) - 1
Group = dict[str, list[float]]


class Parameter(NamedTuple):
    start: float  # where a search begins
    low: float
    high: float
    size: int  # a value per range of keys, or one for all


def _searched(start: float, low: float, high: float) -> Any:
    return field(metadata={"search": (start, low, high)})


@dataclass(frozen=True)
class RangeValues:
    """Those of one range of keys."""

    beta: float = _searched(0.8, 0.4, 1.4)
    slope: float = _searched(0.6, 0.05, 3)  # partial n is n^-slope strong
    decay_hz: float = _searched(1500, 200, 10000)  # and weaker by 1/e so far above the first
    stiffness: float = _searched(3e-4, 1e-6, 1e-3)  # at middle C
    sparsity: float = _searched(0.02, 1e-4, 1)
    smoothness: float = _searched(0.02, 1e-4, 0.15)
    neighbour: float = _searched(0.02, 1e-4, 1)
    octave: float = _searched(0.005, 1e-4, 1)
    fifth: float = _searched(0.005, 1e-4, 1)
    third: float = _searched(0.005, 1e-4, 1)
    floor: float = _searched(0.4, 0.01, 5)
    share: float = _searched(0.15, 0.01, 0.7)
    rise: float = _searched(1.8, 1.05, 8)


@dataclass(frozen=True)
class SharedValues:
    balance: float = _searched(0.5, 0.05, 0.95)
    contrast: float = _searched(1000, 10, 30000)
    flux: float = _searched(0.03, 0.001, 1)
    snap_s: float = _searched(0.06, 0.02, 0.1)
    hold: float = _searched(0.5, 0.1, 1)


PARAMETERS = {
    f.name: Parameter._make((*f.metadata["search"], size))
    for kind, size in ((RangeValues, RANGES), (SharedValues, 1))
    for f in fields(kind)
}


def range_values(group: Group) -> tuple[list[RangeValues], SharedValues]:
    own, shared = ([group[f.name] for f in fields(kind)] for kind in (RangeValues, SharedValues))
    ranges = [RangeValues(*map(float, values)) for values in zip(*own, strict=True)]
    return ranges, SharedValues(*(float(value) for (value,) in shared))


def group_name(onset_rule: bool) -> str:
    return "struck" if onset_rule else "held"


def read_group(stored: Group, name: str) -> Group:
    """One group out of a dictionary's parameters; what is not stored has its starting value."""
    return {
        key: list(stored.get(f"{name}.{key}", [spec.start] * spec.size))
        for key, spec in PARAMETERS.items()
    }


def with_group(stored: Group, name: str, group: Group) -> Group:
    return stored | {f"{name}.{key}": values for key, values in group.items()}


def check_parameters(stored: Group) -> None:
    for name in ("struck", "held"):
        for key, values in read_group(stored, name).items():
            spec = PARAMETERS[key]
            if len(values) != spec.size or not all(0 <= value <= spec.high for value in values):
                raise ValueError(f"its parameter {key} is out of range")
