"""Scores any, solo and voice on instruments, rooms and noises that training never hears."""

import argparse
from pathlib import Path

from benchmarks.accuracy import finder
from benchmarks.common import Piece
from benchmarks.instruments import show_scores
from pyonmf.events import Note
from training import banks, rooms
from training.band import Band

KINDS = {
    "blown": "solo",
    "bowed": "solo",
    "flute": "solo",
    "sung freely": "voice",
    "melisma": "voice",
    "guitar": "any",
    "amplified": "any",
    "chorale": "any",
}


def held_out_pieces(band: Band, kind: str, count: int) -> list[Piece]:
    takes = [band.take(number, (kind,))[0] for number in range(count)]
    return [
        Piece(
            kind,
            Path(),
            take.audio,
            rooms.RATE,
            [Note(a, b, round(key)) for a, b, key, *_ in take.notes.tolist()],
        )
        for take in takes
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with instruments/, rooms/ and noise/")
    parser.add_argument("settings", nargs="*", help="such as caution=5")
    arguments = parser.parse_args()
    settings = dict(setting.split("=") for setting in arguments.settings)
    band = Band(arguments.data, banks.load_banks(arguments.data / "instruments"), held_out=True)
    for kind, preset in KINDS.items():
        show_scores(
            f"{kind}, {preset}", held_out_pieces(band, kind, 16), finder(preset, **settings)
        )


if __name__ == "__main__":
    main()
