"""Live polyphonic transcription and score following for pyo, OSC and MIDI.

Names load on first use, so that importing the package loads neither Numba nor pyo.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "PyonmfError": "errors",
    "Note": "events",
    "NoteEvent": "events",
    "Dictionary": "dictionary.file",
    "Transcriber": "engine.transcriber",
    "transcribe": "engine.transcriber",
    "Follower": "follow.follower",
    "Improviser": "improvise.improviser",
    "AudioNotein": "host.notein",
    "AudioFollower": "host.follower",
    "NoteStreams": "host.streams",
    "Synth": "host.synths",
    "Setup": "setup.model",
    "Performance": "host.performance",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pyonmf' has no attribute '{name}'")
    return getattr(importlib.import_module(f"pyonmf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
