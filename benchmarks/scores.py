"""MusicXML as read by pyonmf, partitura and music21, which must be installed for this."""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import music21
import partitura

from pyonmf.errors import PyonmfError
from pyonmf.io.score import read_score

Onsets = set[tuple[float, int]]  # (quarter as played, sounding key)


def with_pyonmf(path: Path) -> Onsets:
    score = read_score(path)
    return set(zip(score.starts.round(2).tolist(), score.pitches.tolist(), strict=True))


def with_partitura(path: Path) -> Onsets:
    onsets = set()
    for written in partitura.load_musicxml(path).parts:
        part = partitura.score.unfold_part_maximal(written, update_ids=False, ignore_leaps=False)
        to_quarter, shifts = part.quarter_map, list(part.iter_all(partitura.score.Transposition))
        for note in part.notes_tied:
            if not isinstance(note, partitura.score.UnpitchedNote):
                shift = [0, *(s.chromatic or 0 for s in shifts if s.start.t <= note.start.t)][-1]
                quarter = to_quarter(note.start.t) - to_quarter(part.first_point.t)
                onsets.add((float(quarter.round(2)), note.midi_pitch + shift))
    return onsets


def with_music21(path: Path) -> Onsets:
    onsets = set()
    for written in music21.converter.parse(path, forceSource=True, storePickle=False).parts:
        for chord in written.toSoundingPitch().expandRepeats().flatten().notes:
            if not isinstance(chord, music21.harmony.Harmony):
                for note in getattr(chord, "notes", [chord]):
                    if hasattr(note, "pitch") and (not note.tie or note.tie.type == "start"):
                        onsets.add((round(100 * float(chord.offset)) / 100, note.pitch.midi))
    return onsets


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds scores/")
    readers: list[Callable[[Path], Onsets]] = [with_pyonmf, with_partitura, with_music21]
    cpu_s, read, same = ([0.0] * len(readers) for _ in range(3))
    warnings.simplefilter("ignore")
    for path in sorted(parser.parse_args().data.glob("scores/*/*.*[xm]l")):
        try:
            ours = with_pyonmf(path)
        except PyonmfError as error:
            print(error)
            continue
        for index, reader in enumerate(readers):
            began = time.process_time()
            try:
                theirs = reader(path)
            except Exception as error:  # the libraries raise many kinds
                print(f"{path.name}: {reader.__name__} fails: {type(error).__name__}")
            else:
                read[index] += 1
                same[index] += theirs == ours
                if theirs != ours:
                    only = sorted(theirs - ours)[:3], sorted(ours - theirs)[:3]
                    print(f"{path.name}: {reader.__name__} has {only[0]}, and pyonmf {only[1]}")
            cpu_s[index] += time.process_time() - began
    for reader, *figures in zip(readers, read, same, cpu_s, strict=True):
        print(
            "{}: {:.0f} read, {:.0f} as by pyonmf, {:.1f} s of CPU".format(
                reader.__name__, *figures
            )
        )


if __name__ == "__main__":
    main()
