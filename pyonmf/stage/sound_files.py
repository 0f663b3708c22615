"""The sound files that cues play."""

from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pyonmf.arrays import Array
from pyonmf.errors import PyonmfError
from pyonmf.events import RoutedEvent
from pyonmf.io.audio import AudioFile, resampled
from pyonmf.sampler.pool import VoicePool
from pyonmf.stage.audio import AudioHost

MOST_S = 3600  # of all files together, which are kept in memory
_VOICES = 32  # two for each stereo file
_STOP_S = 0.03  # the fade of a file that is stopped
_MOST_WAITING = 256


def read_sounds(paths: Iterable[Path], rate: int) -> dict[Path, Array]:
    """Each file's first two channels at `rate`, as frames x channels."""
    sounds = {}
    left_s = float(MOST_S)
    for path in paths:
        with AudioFile(path) as file:
            blocks = []
            for block in file.columns():
                blocks.append(np.nan_to_num(block[:, :2], posinf=0, neginf=0))
                if (left_s := left_s - len(block) / file.rate) < 0:
                    raise PyonmfError(
                        f"{path}: the cues' sounds last over {MOST_S // 60} minutes: shorten some"
                    )
            sound = np.concatenate(blocks)
            sounds[path] = sound if file.rate == rate else resampled(sound, file.rate, rate)
    return sounds


class SoundFilePlayer:
    """An Instrument that plays whole sounds. A file that is started again stops first."""

    state = "ok"

    def __init__(self, audio: AudioHost) -> None:
        self._pool = VoicePool(audio.rate, audio.block, _VOICES)
        self._fade = round(_STOP_S * audio.rate)
        self._requests: deque[tuple[Path | None, Array | None]] = deque(maxlen=_MOST_WAITING)
        self._handles: dict[Path, int] = {}
        self.channel: Any = audio.add_instrument(self)

    @property
    def is_playing(self) -> bool:
        return bool(self._requests or self._pool.playing)

    def play(self, path: Path, sound: Array) -> None:
        self._requests.append((path, sound))

    def stop(self, path: Path | None = None) -> None:
        """Fade out that file, or with None all."""
        self._requests.append((path, None))

    def send(self, event: RoutedEvent | None) -> None:
        if event is None:
            self.stop()

    def render(self) -> Array:
        while self._requests:
            path, sound = self._requests.popleft()
            for playing in [path] if path else list(self._handles):
                self._pool.stop(self._handles.pop(playing, 0), self._fade)
            if path and sound is not None:
                self._handles[path] = self._pool.play(sound)
        return self._pool.render()

    def reset(self) -> None:
        self._pool.reset()
