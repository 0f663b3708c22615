"""Takes the loudspeakers out of the sound that is kept, with what the canceller has worked out.

The canceller works at the engine's rate, which reaches to 6 kHz. Below that, its output takes the
place of the microphone's. Above, the microphone is turned down by the share that the loudspeakers
have in the octave or so beneath. Where nothing is cancelled, the samples pass unchanged.
"""

import numpy as np
import soxr

from pyonmf.arrays import Array


class SpillRemover:
    """Give it the microphone's samples and the canceller's hops, both from the same instant on.

    A hop is 10 ms of `hop` samples, and lags the microphone by `delay` of the microphone's samples.
    """

    def __init__(self, rate: int, hop: int, delay: int) -> None:
        self._resampler = soxr.ResampleStream(100 * hop, rate, 2, quality="MQ")
        self._to_skip = delay
        self._kept = 1.0  # the share of the high band, at the end of the last hop
        self._microphone = np.zeros(0, np.float32)
        self._corrections = np.zeros((0, 2), np.float32)  # to add, and the share to take away

    def _low_band(self, before: Array, after: Array) -> Array:
        # A second difference leaves mostly the top of the band.
        heard, left = (np.square(np.diff(hops, 2)).sum(axis=1) + 1e-20 for hops in (before, after))
        shares = np.append(self._kept, np.minimum(left / heard, 1))
        self._kept = shares[-1]
        hop = before.shape[1]
        kept = np.interp(np.arange(1, before.size + 1) / hop, np.arange(len(shares)), shares)
        return np.column_stack([after.ravel() - kept * before.ravel(), 1 - kept]).astype("f4")

    def process(self, microphone: Array, before: Array, after: Array) -> Array:
        """The next samples of the player alone, which come some tens of milliseconds late.

        `before` and `after` have a row for each new hop.
        """
        self._microphone = np.concatenate([self._microphone, microphone])
        if len(before):
            new = self._resampler.resample_chunk(self._low_band(before, after))
            self._corrections = np.concatenate([self._corrections, new[self._to_skip :]])
            self._to_skip = max(0, self._to_skip - len(new))
        count = min(len(self._microphone), len(self._corrections))
        added, taken = self._corrections[:count].T
        clean = self._microphone[:count] * (1 - taken) + added
        self._microphone = self._microphone[count:]
        self._corrections = self._corrections[count:]
        return np.asarray(clean)
