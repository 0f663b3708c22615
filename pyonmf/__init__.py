"""Live polyphonic transcription and score following for pyo, OSC and MIDI.

Names load on first use, so that importing the package loads neither Numba nor pyo.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyonmf.accompany.accompanist import Accompanist as Accompanist
    from pyonmf.dictionary.file import Dictionary as Dictionary
    from pyonmf.engine.transcriber import Transcriber as Transcriber
    from pyonmf.engine.transcriber import transcribe as transcribe
    from pyonmf.errors import PyonmfError as PyonmfError
    from pyonmf.events import ControlChange as ControlChange
    from pyonmf.events import Expression as Expression
    from pyonmf.events import Note as Note
    from pyonmf.events import NoteEvent as NoteEvent
    from pyonmf.follow.follower import Follower as Follower
    from pyonmf.host.follower import AudioFollower as AudioFollower
    from pyonmf.host.notein import AudioNotein as AudioNotein
    from pyonmf.host.performance import Performance as Performance
    from pyonmf.host.server import boot_server as boot_server
    from pyonmf.host.streams import NoteStreams as NoteStreams
    from pyonmf.host.synths import Synth as Synth
    from pyonmf.improvise.improviser import Improviser as Improviser
    from pyonmf.registry import Setup as Setup

__version__ = "0.1.0"

_HOMES = {
    "PyonmfError": "errors",
    "ControlChange": "events",
    "Expression": "events",
    "Note": "events",
    "NoteEvent": "events",
    "Dictionary": "dictionary.file",
    "Transcriber": "engine.transcriber",
    "transcribe": "engine.transcriber",
    "Follower": "follow.follower",
    "Accompanist": "accompany.accompanist",
    "Improviser": "improvise.improviser",
    "AudioNotein": "host.notein",
    "AudioFollower": "host.follower",
    "NoteStreams": "host.streams",
    "Synth": "host.synths",
    "Setup": "registry",
    "Performance": "host.performance",
    "boot_server": "host.server",
}
__all__ = list(_HOMES)


if not TYPE_CHECKING:  # or a type checker would take any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'pyonmf' has no attribute '{name}'")
        return getattr(importlib.import_module(f"pyonmf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
