"""pyonmf accompany: a score and the name of a part are a whole set-up."""

import warnings
from argparse import Namespace
from typing import Any

from pyonmf.cli import live
from pyonmf.errors import PyonmfError, PyonmfWarning

_PLAYING = ("synth", "plugin", "midi", "osc")  # flags that give the notes somewhere to sound


def accompany(arguments: Namespace) -> None:
    live.run(arguments)


def _default_synth() -> str:
    from pyonmf.sampler.search import find_general_midi, none_found

    if find_general_midi():
        return "gm"
    warnings.warn(f"every part is played on the synth keys, as {none_found()}", PyonmfWarning, 2)
    return "keys"


def completed(arguments: Namespace) -> Namespace:
    """The arguments with the preset that suits the part, and with a synth if nothing else plays."""
    from pyonmf.accompany.arrangement import check_others
    from pyonmf.accompany.controls import preset_for
    from pyonmf.io.midi import READ_SUFFIXES
    from pyonmf.io.parts import describe
    from pyonmf.io.score import read_score

    if arguments.improvise:
        raise PyonmfError("--improvise is for 'pyonmf live': to have both, write a set-up file")
    score = read_score(arguments.score, part=arguments.part)
    if arguments.part is None and len(score.parts) + score.parts[0].staves > 2:
        raise PyonmfError(
            f"{arguments.score}: add --part with your own, from {describe(score.parts)}"
        )
    check_others(score)
    arguments = Namespace(**vars(arguments))
    by_midi = arguments.keyboard or (arguments.input_file or "").lower().endswith(READ_SUFFIXES)
    if not (arguments.preset or by_midi):
        arguments.preset = preset_for(score)
    if not any(vars(arguments).get(kind) for kind in _PLAYING):
        arguments.synth = [_default_synth()]
    return arguments


def add_accompanist(description: dict[str, Any], arguments: Namespace) -> None:
    """Make the set-up that `live` would run play the other parts, and not the player's notes."""
    (listener,) = description["listeners"].values()
    description["listeners"] = {"player": listener}
    for route in description["routes"].values():
        if "record" not in route:
            route["from"] = "score"
        elif not route["record"].lower().endswith(".wav"):
            route["from"] = ["player", "score"]
    description["score"] |= {
        "rehearsals": arguments.rehearsal or None,
        "follow": arguments.follow,
        "tempo_bpm": arguments.tempo,
        "latency_s": arguments.latency_s,
    }
