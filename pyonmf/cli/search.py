"""pyonmf search"""

from argparse import Namespace
from pathlib import Path

from pyonmf.cli.arguments import given_settings
from pyonmf.cli.progress import announce_compiling, bar
from pyonmf.dictionary.file import resolve_dictionary
from pyonmf.errors import PyonmfError
from pyonmf.evaluate import search as searching
from pyonmf.io.files import check_output
from pyonmf.learn.labelled import read_labelled


def _labels(audio: Path) -> Path:
    for suffix in (".csv", ".mid", ".txt", ".json"):
        for spelling in (suffix, suffix.upper()):
            if audio.name and audio.with_suffix(spelling).is_file():
                return audio.with_suffix(spelling)
    raise PyonmfError(f"{audio}: it has no labels: put {audio.stem}.csv or .mid beside it")


def search(arguments: Namespace) -> None:
    pairs = [(Path(name), _labels(Path(name))) for name in arguments.audio]
    check_output(
        arguments.output, [arguments.dictionary, *(path for pair in pairs for path in pair)]
    )
    start = resolve_dictionary(arguments.dictionary, "harmonic")
    announce_compiling()
    recordings, best = [read_labelled(*pair) for pair in pairs], -1.0
    settings = {"onset_rule": True} | given_settings(arguments)
    results = searching.search(recordings, start, arguments.trials, arguments.seed, settings)
    progress = bar(results, total=arguments.trials + 1, unit="trial")
    for trial, (dictionary, score) in enumerate(progress):
        if score > best:
            best = score
            dictionary.save(arguments.output)
            progress.write(f"trial {trial}: F1 {score:.1f} -> {arguments.output}")
