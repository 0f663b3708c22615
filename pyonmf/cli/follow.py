"""pyonmf follow"""

from argparse import Namespace
from array import array
from pathlib import Path

import numpy as np

from pyonmf.cli.arguments import given_settings
from pyonmf.cli.plots import check_plot, plot_path
from pyonmf.cli.progress import announce_compiling, blocks_with_bar
from pyonmf.errors import PyonmfError
from pyonmf.follow.follower import Follower
from pyonmf.io.audio import AudioFile
from pyonmf.io.files import atomic, check_output


def follow(arguments: Namespace) -> None:
    inputs = (arguments.score, arguments.audio, arguments.dictionary, arguments.soundfont)
    check_output(arguments.output, inputs)
    if Path(arguments.output).suffix.lower() != ".csv":
        raise PyonmfError(f"{arguments.output}: positions are written as CSV: end the name in .csv")
    if arguments.plot:
        check_plot(arguments.plot)
        check_output(arguments.plot, inputs)
    announce_compiling()
    values, place = array("d"), "the start"
    with AudioFile(arguments.audio, arguments.channel) as file:
        engine = (file.rate, arguments.preset, arguments.dictionary)
        settings = given_settings(arguments)
        follower = Follower(arguments.score, *engine, soundfont=arguments.soundfont, **settings)
        for block in blocks_with_bar(file):
            for position in follower.process(block):
                values.extend(position[:4])
                place = f"bar {position.bar}, beat {int(position.beat)}"
    rows = np.reshape(values, (-1, 4))
    with atomic(arguments.output) as out:
        header = "time_s,score_quarter,tempo_bpm"
        np.savetxt(out, rows[:, :3], ("%.4f", "%.4f", "%.1f"), ",", header=header, comments="")
    if arguments.plot:
        plot_path(arguments.plot, rows.T, Path(arguments.audio).name)
    print(f"{arguments.audio}: followed to {place} -> {arguments.output}")
