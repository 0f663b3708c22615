"""pyonmf follow"""

from argparse import Namespace
from array import array
from pathlib import Path

import numpy as np

from pyonmf.arrays import Array
from pyonmf.cli.arguments import given_settings
from pyonmf.cli.main import say
from pyonmf.cli.plots import check_plot, plot_path
from pyonmf.cli.progress import announce_compiling, with_bar
from pyonmf.engine.inputs import feed_channels, file_blocks
from pyonmf.errors import PyonmfError
from pyonmf.follow.cues import JUMP_QUARTERS
from pyonmf.follow.follower import Follower
from pyonmf.follow.incidents import incidents
from pyonmf.io.audio import AudioFile
from pyonmf.io.files import atomic, check_output
from pyonmf.io.score import Score, read_score

_SURE = 0.5  # confidence that music other than the score's seldom reaches
_LAST_MOVES = 200  # hops in which the position moved, by which its end is judged
_NEAR_END_BARS = 2
_MOST_LINES = 20  # of stalls and leaps
_SETTLING_HOPS = 200  # after a leap back: the classic follower leaps about when it is lost


def _doubt(score: Score, quarters: Array, confidences: Array) -> str:
    """What went wrong, if anything. Silence says nothing, so only hops that move are counted."""
    steps = np.diff(quarters)
    sure = confidences[1:] >= _SURE
    for hop in np.flatnonzero(steps < -JUMP_QUARTERS):
        sure[hop : hop + _SETTLING_HOPS] = False
    sure = sure[steps != 0]
    if not sure.size or np.mean(sure) < 0.5:
        amount = f"was sure of its place only {np.mean(sure):.0%} of the way" if sure.any() else ""
        return (
            f"the follower {amount or 'never found its place'} in {score.path}: "
            "check the piece, --part, --transpose, and that the preset suits the instrument"
        )
    end = score.starts[score.players][-1]
    bar, last = (score.bar_and_beat(quarter)[0] for quarter in (quarters[-1], end))
    if np.mean(sure[-_LAST_MOVES:]) < 0.2:
        return f"the follower ended lost, near bar {bar} of {last}: --plot shows from where"
    bars_left = np.diff(np.searchsorted(score.bars[0], [quarters[-1], end], "right"))
    if bars_left[0] > _NEAR_END_BARS:
        return (
            f"the follower ended in bar {bar}, {bars_left[0]} bars before the last: "
            "unless the recording stops there too, --plot shows where it fell behind"
        )
    return ""


def follow(arguments: Namespace) -> None:
    inputs = (arguments.score, arguments.audio, arguments.dictionary, arguments.soundfont)
    check_output(arguments.output, inputs)
    if Path(arguments.output).suffix.lower() != ".csv":
        raise PyonmfError(f"{arguments.output}: positions are written as CSV: end the name in .csv")
    if arguments.plot:
        check_plot(arguments.plot)
        check_output(arguments.plot, inputs)
    announce_compiling()
    values = array("d")
    place = "the start"
    microphone, feeds = feed_channels(arguments.speakers, arguments.channel)
    choice = {"part": arguments.part, "transpose": arguments.transpose or 0}
    score = read_score(arguments.score, arguments.bars or "played", **choice)
    with AudioFile(arguments.audio, arguments.channel) as file:
        follower = Follower(
            arguments.score,
            file.rate,
            arguments.preset,
            arguments.dictionary,
            soundfont=arguments.soundfont,
            bars=score.numbering,
            feeds=len(feeds),
            **choice,
            **given_settings(arguments),
        )
        for block, speakers in with_bar(file, file_blocks(file, microphone, feeds)):
            for position in follower.process(block, speakers):
                values.extend(position[:4])
                place = f"bar {position.bar}, beat {int(position.beat)}"
    rows = np.reshape(values, (-1, 4))
    with atomic(arguments.output) as out:
        header = "time_s,score_quarter,tempo_bpm"
        np.savetxt(out, rows[:, :3], ("%.4f", "%.4f", "%.1f"), ",", header=header, comments="")
    if arguments.plot:
        plot_path(arguments.plot, rows.T, Path(arguments.audio).name)
    print(f"{arguments.audio}: followed to {place} -> {arguments.output}")
    lines = incidents(score, rows.T)
    for line in lines[:_MOST_LINES]:
        print(f"  {line}")
    if len(lines) > _MOST_LINES:
        print(f"  and {len(lines) - _MOST_LINES} more: --plot shows them all")
    if doubt := _doubt(score, rows[:, 1], rows[:, 3]):
        say(f"{arguments.audio}: {doubt}")
