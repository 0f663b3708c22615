"""The stage that computes a front end, and whole spectrograms through it for learning."""

import numpy as np

from pyonmf.arrays import Array
from pyonmf.dictionary.fronts import FrontEnd
from pyonmf.engine.dsp.spectrum import Spectrum, analyse_spectrum, make_spectrum, make_window
from pyonmf.engine.frame import Frame, make_frame
from pyonmf.engine.jit import kernel, record
from pyonmf.engine.simd import F32, copy
from pyonmf.settings import HOP_S


def front_stage(front: FrontEnd) -> Spectrum:
    window = make_window(front.window, front.fall)
    return make_spectrum(window, front.fft_size, front.rate / front.fft_size, front.centres_hz)


def spectrogram(
    front: FrontEnd, audio: Array, hop_s: float = HOP_S, tuning_hz: float = 440.0
) -> tuple[Array, Array]:
    """Magnitudes (frames x bins) and levels of audio at the front end's rate.

    Frame i ends (i + 1) hops into the audio, which was played with A at `tuning_hz`.
    """
    return _scanned(front, audio, round(hop_s * front.rate), tuning_hz)[:2]


def settled_tuning_hz(front: FrontEnd, audio: Array) -> float:
    """The frequency of A that the engine would have settled on after this audio."""
    return _scanned(front, audio, front.hop, 0.0)[2]


def _scanned(front: FrontEnd, audio: Array, hop: int, tuning: float) -> tuple[Array, Array, float]:
    count = len(audio) // hop
    spectra, levels = np.zeros((count, front.bins), F32), np.zeros(count)
    samples = np.concatenate([np.zeros(front.window), audio], dtype=F32)
    frame, controls = make_frame(front.bins, 0, 0, 0), record(tuning=tuning)
    _scan(front_stage(front), samples, front.window, hop, frame, controls, spectra, levels)
    return spectra, levels, float(frame.state["tuning_hz"][0])


@kernel
def _scan(
    stage: Spectrum,
    samples: Array,
    window: int,
    hop: int,
    frame: Frame,
    controls: Array,
    spectra: Array,
    levels: Array,
) -> None:
    for i in range(levels.size):
        analyse_spectrum(stage, samples[: window + (i + 1) * hop], frame, controls[0])
        copy(frame.spectrum[: spectra.shape[1]], spectra[i])
        levels[i] = frame.state[0].level
