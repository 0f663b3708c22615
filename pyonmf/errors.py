"""The one exception that bad input raises, and helpers that word its message."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class PyonmfError(Exception):
    """Something the user can mend. The message is one line: where, cause and remedy."""


class PyonmfWarning(UserWarning):
    """Input was usable only in part. The message is one line."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, or all of them."""
    names = list(choices)
    near = difflib.get_close_matches(str(word).lower(), names, n=1)
    if near:
        return f"did you mean '{near[0]}'?"
    return f"use one of {', '.join(names)}" if names else "none is defined"


def reason(error: BaseException) -> str:
    """Another library's error as a phrase on one line."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split()).rstrip(".")[:200]


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise PyonmfError(
            f"{purpose} needs the '{extra}' extra ({reason(error)}): "
            f'run pip install ".[{extra}]" in the pyonmf folder'
        ) from error
