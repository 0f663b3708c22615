"""Learning templates from a mixture whose notes are known: gains are zero outside the labels."""

from collections.abc import Iterator

import numpy as np

from pyonmf.arrays import Array
from pyonmf.engine.nmf.onset import noise_templates

_CHUNK = 256  # frames
_GAIN_UPDATES = 10
_NOISE = 1e-4


def update_gains(spectra: Array, templates: Array, gains: Array, beta: float) -> Array:
    """Frames x templates: equation 8 of Dessein on many frames. Zeros stay zeros."""
    model = gains @ templates + _NOISE
    below = model ** (beta - 1)
    above = (spectra + _NOISE) * below / model
    return np.asarray(gains * (above @ templates.T) / (below @ templates.T + 1e-20))


def _chunks(frames: int, spans: Array) -> Iterator[tuple[slice, Array, Array]]:
    """(frames, the templates that sound in them, their mask), for chunks with any label."""
    for start in range(0, frames, _CHUNK):
        near = spans[(spans[:, 1] < start + _CHUNK) & (spans[:, 2] > start)]
        used, columns = np.unique(near[:, 0], return_inverse=True)
        mask = np.zeros((min(_CHUNK, frames - start), len(used)), np.float32)
        for column, (_, first, end) in zip(columns, near, strict=True):
            mask[max(0, first - start) : end - start, column] = 1
        if mask.any():
            yield slice(start, start + _CHUNK), used, mask


def template_gradient(
    spectra: Array, templates: Array, spans: Array, beta: float = 1.0
) -> tuple[Array, Array]:
    """The two sides of W <- W * above / below (Kirchhoff, equations 4 and 5), after fitting gains.

    A row of `spans` is (template, first frame, end frame). Frames without a label add nothing.
    """
    above, below = np.zeros((2, *templates.shape))
    noise = noise_templates(templates.shape[1])
    for frames, used, mask in _chunks(len(spectra), spans):
        rows = np.vstack([templates[used], noise], dtype=np.float32)
        gains = np.pad(mask, ((0, 0), (0, len(noise))), constant_values=0.01)
        for _ in range(_GAIN_UPDATES):
            gains = update_gains(spectra[frames], rows, gains, beta)
        model = gains @ rows + _NOISE
        weight, own = model ** (beta - 1), gains[:, : len(used)].T
        above[used] += own @ ((spectra[frames] + _NOISE) * weight / model)
        below[used] += own @ weight
    return above, below
