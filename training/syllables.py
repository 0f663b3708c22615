"""Real speech made song: its syllables are drawn out, and their spectra shape a sung source."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks, istft, stft

from pyonmf.arrays import Array
from training.music import pick, spread
from training.players import POINTS, SPAN, wander
from training.rooms import RATE

_WINDOW = 512  # samples of speech that are analysed at a time
_FILTER = 256  # and of song that are filtered
_HZ = fft.rfftfreq(_FILTER, 1 / RATE)
_VOWEL_HZ = (350, 2800)
_LAGS = (RATE // 400, RATE // 70)
_SILENT_DB = -70.0


class Syllable(NamedTuple):
    """Where in the speech its consonants begin, its vowel rises, stays and fades, and it ends."""

    first: int
    onset: int
    steady: int
    fading: int
    end: int
    peak_db: float


class Speech(NamedTuple):
    shapes: Array  # points x _HZ: the spectrum's envelope, with a power of 1
    levels_db: Array
    voiced: Array  # from 0 to 1
    syllables: list[Syllable]


class Sung(NamedTuple):
    """In points. It may hold several notes, and `end` is the next one's `onset` if they join."""

    onset: int
    end: int


def _periods(frames: Array) -> tuple[Array, Array]:
    """Per frame, the pitch in Hz and how periodic it is."""
    window = np.hanning(_WINDOW)
    likeness = fft.irfft(abs(fft.rfft(frames * window, 2 * _WINDOW)) ** 2)[:, : _LAGS[1]]
    taper = np.correlate(window, window, "full")[_WINDOW - 1 :][: _LAGS[1]]
    likeness = likeness / (likeness[:, :1] + 1e-12) * taper[0] / taper
    lags = _LAGS[0] + (likeness * (1 - 0.001 * np.arange(_LAGS[1])))[:, _LAGS[0] :].argmax(1)
    return RATE / median_filter(lags, 7), likeness[np.arange(len(lags)), lags]


def _envelopes(frames: Array, pitches_hz: Array) -> Array:
    """The power at _HZ, averaged over one spacing of the speaker's partials, which hides them."""
    power = abs(fft.rfft(frames * np.hanning(_WINDOW) ** 3)) ** 2
    hz = fft.rfftfreq(_WINDOW, 1 / RATE)
    rows = []
    for sums, pitch_hz in zip(power.cumsum(1), pitches_hz, strict=True):
        centres = np.clip(_HZ, pitch_hz, RATE / 2 - pitch_hz)
        above = np.interp(centres + pitch_hz / 2, hz, sums)
        rows.append((above - np.interp(centres - pitch_hz / 2, hz, sums)) / pitch_hz)
    return np.asarray(gaussian_filter1d(np.array(rows), 1, axis=0) + 1e-12)


def _find_syllables(sonority_db: Array, levels_db: Array, voiced: Array) -> list[Syllable]:
    """A syllable is a voiced peak of sonority, and its vowel begins at the steepest rise."""
    heights = sonority_db - 12 * (1 - voiced)
    peaks = find_peaks(heights, np.percentile(heights, 97) - 22, distance=18, prominence=4)[0]
    peaks = peaks[voiced[peaks] > 0.8]
    syllables = []
    for before, peak, after in zip([0, *peaks], peaks, [*peaks[1:], len(heights)], strict=False):
        low, high = max(before, peak - 50), min(after, peak + 50)
        first = low + int(heights[low:peak].argmin())
        end = peak + int(heights[peak:high].argmin())
        if peak - first < 3 or end - peak < 3:
            continue
        rising = np.diff(heights[first : peak + 1]) * (
            heights[first + 1 : peak + 1] > heights[peak] - 16
        )
        onset = first + 1 + int(rising.argmax())
        near = (heights[onset:end] > heights[peak] - 3) & (voiced[onset:end] > 0.8)
        steady, fading = onset + np.flatnonzero(near)[[0, -1]]
        syllables.append(Syllable(first, onset, steady, fading, end, levels_db[peak]))
    return syllables


def analyse_speech(audio: Array) -> Speech:
    """`audio` is at RATE."""
    frames = sliding_window_view(np.pad(audio, _WINDOW // 2), _WINDOW)[::SPAN]
    pitches_hz, likeness = _periods(frames)
    voiced = gaussian_filter1d(np.clip((median_filter(likeness, 3) - 0.4) / 0.25, 0, 1), 1)
    power = _envelopes(frames, np.where(voiced > 0.5, pitches_hz, 150))
    levels_db = 10 * np.log10(power.mean(1))
    in_vowels = (_VOWEL_HZ[0] < _HZ) & (_VOWEL_HZ[1] > _HZ)
    sonority_db = gaussian_filter1d(10 * np.log10(power[:, in_vowels].mean(1)), 1.5)
    shapes = np.sqrt(power / power.mean(1, keepdims=True)).astype(np.float32)
    return Speech(shapes, levels_db, voiced, _find_syllables(sonority_db, levels_db, voiced))


class Lyrics:
    """The syllables of `speech`, in their order, laid under the notes of a song of `size` points.

    `ends` has the point at which each of `sung` gives way to its consonants.
    """

    def __init__(self, rng: Generator, speech: Speech, sung: Sequence[Sung], size: int) -> None:
        self._rng = rng
        self._speech = speech
        room = max(size, sung[-1].end) + POINTS  # the last note may outlast the song
        self._places = np.zeros(room, int)  # in the speech
        self._levels_db = np.full(room, _SILENT_DB)
        self._vowels = np.zeros(room)
        self._size = size
        slowness = spread(rng, 0.8, 1.8)
        first = rng.integers(len(speech.syllables))
        syllables = [
            speech.syllables[(first + i) % len(speech.syllables)] for i in range(len(sung) + 1)
        ]
        self.ends = []
        free = 0
        for i, (onset, end) in enumerate(sung):
            own, following = syllables[i : i + 2]
            joined = i + 1 < len(sung) and sung[i + 1].onset == end
            lead = min(round(slowness * (own.onset - own.first)), onset - free)
            self._lay(own, onset - lead, onset, own.first, own.onset)
            coda = slowness * (own.end - own.fading)
            next_lead = slowness * (following.onset - following.first) * joined
            squeeze = min(1, 0.45 * (end - onset) / (coda + next_lead))
            free = end - round(squeeze * next_lead) + round(coda / 2) * (not joined)
            fading = free - round(squeeze * coda)
            steady = min(onset + own.steady - own.onset, (onset + fading) // 2)
            self._lay(own, onset, steady, own.onset, own.steady)
            self._lay(own, steady, fading, own.steady, own.fading)
            self._lay(own, fading, free, own.fading, own.end)
            self._vowels[onset + 2 : fading] = 1
            heard = (self._levels_db[fading:free] > -14) & (
                speech.voiced[self._places[fading:free]] > 0.5
            )
            self.ends.append(fading + int(heard.sum()))

    def _lay(self, syllable: Syllable, start: int, stop: int, first: int, end: int) -> None:
        """Stretch the speech from `first` to `end` over the song from `start` to `stop`."""
        places = np.linspace(first, end, max(0, stop - start), endpoint=False).round().astype(int)
        self._places[start:stop] = places
        self._levels_db[start:stop] = np.minimum(
            self._speech.levels_db[places] - syllable.peak_db, 2
        )

    def sound(self, pitches: Array, gains_db: Array) -> tuple[Array, Array]:
        """The song on these curves, and per point whether its pitch can be heard."""
        rng = self._rng
        places = self._places[: self._size + 1]
        vowels = gaussian_filter1d(self._vowels[: self._size + 1], 2)
        voiced = np.maximum(self._speech.voiced[places], vowels)[:, None]
        levels_db = self._levels_db[: self._size + 1] * (1 - rng.uniform(0, 0.6) * vowels)
        levels_db = gaussian_filter1d(levels_db, spread(rng, 0.5, 1.5)) + gains_db

        # A higher voice has a shorter tract, and a child's is the shortest.
        tract = np.interp(np.median(pitches), (48, 68), (0.97, 1.15)) * spread(rng, 0.88, 1.18)
        bins = np.minimum(np.arange(len(_HZ)) / tract, len(_HZ) - 1).round().astype(int)
        shapes = gaussian_filter1d(self._speech.shapes[places][:, bins], 1, axis=0)
        shapes *= (np.maximum(_HZ, 500) / 500) ** rng.normal(0.1, 0.3)

        hz = np.interp(np.arange(self._size * SPAN) / SPAN, np.arange(len(pitches)), pitches)
        hz = 440 * 2 ** ((hz - 69) / 12)
        phase = np.cumsum(hz) * (np.pi / RATE) % np.pi + 1e-6
        partials = int(0.5 * RATE / np.percentile(hz, 98))
        pulses = (np.sin((2 * partials + 1) * phase) / np.sin(phase) - 1) / np.sqrt(2 * partials)
        sources = np.stack([pulses, rng.standard_normal(len(pulses))]).astype(np.float32)
        tone, noise = stft(sources, nperseg=_FILTER, noverlap=_FILTER - SPAN)[2].swapaxes(1, 2)
        breath = np.minimum(spread(rng, 0.01, 0.15) * (1 + _HZ / pick(rng, 700, 2000)), 1)
        spectra = shapes * (voiced * tone + (1 - voiced + voiced * breath) * noise)
        # Partials that miss the formants must not make the level jump.
        power = gaussian_filter1d((abs(spectra) ** 2).sum(1), 4) + 1e-12
        gains = 10 ** (levels_db / 20) / np.sqrt(power) * (power / np.median(power)) ** 0.12
        gains *= 1 + rng.uniform(0.01, 0.06) * wander(rng, len(gains), 0.012)
        audio = istft((spectra * gains[:, None]).T, nperseg=_FILTER, noverlap=_FILTER - SPAN)[1]
        audible = (voiced[:, 0] > 0.6) & (levels_db > np.median(gains_db) - 25)
        return audio[: self._size * SPAN], audible[: self._size]
