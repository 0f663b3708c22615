"""The 16-bit forms of weights and templates, against NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest

from pyonmf.engine import fixed_point
from pyonmf.engine.detect.layers import apply_wide, make_dense
from pyonmf.engine.jit import kernel
from pyonmf.engine.simd import LANES, load, paired, zeros

INPUTS = 64
WORDS = INPUTS // fixed_point.PER_WORD


@kernel
def to_words(values, words):
    for i in range(0, values.size, LANES):
        fixed_point.store_values(words, i // fixed_point.PER_WORD, load(values, i))


def applied(weights, values):
    """The rows of `values` through a layer with a bias of 1."""
    words, out = zeros(len(values) * WORDS), zeros(len(values), len(weights))
    to_words(values.astype("f").ravel(), words)
    layer = make_dense(weights, np.ones(len(weights)), np.arange(WORDS), WORDS, hidden=False)
    apply_wide(layer, words, out.reshape(-1), len(weights), np.arange(len(values)))
    return out


@pytest.mark.parametrize("size", [0.1, 1, 10])
def test_a_layer_is_a_matrix_product_with_weights_of_any_size(size):
    rng = np.random.default_rng(0)
    weights, values = size * rng.normal(size=(32, INPUTS)), rng.normal(size=(7, INPUTS))
    wanted = values @ weights.T + 1
    np.testing.assert_allclose(applied(weights, values), wanted, atol=0.01 * max(size, 1))


def test_a_huge_value_keeps_its_sign():
    values = np.zeros((2, INPUTS))
    values[:, 3] = 1e6, -1e6
    out = applied(np.ones((32, INPUTS)), values)
    assert out[0].min() > 30 and out[1].max() < -30


@pytest.mark.slow
@pytest.mark.skipif(fixed_point.PER_WORD == 1, reason="the other tests run in float32 already")
@pytest.mark.parametrize("features", ["+avx,+avx2,+fma", ""], ids=["AVX2", "float32, as on ARM"])
def test_on_other_processors(features):
    chosen = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, "-m", "pytest", "-q", "-m", "not slow", __file__]
    subprocess.run(command, env=os.environ | chosen, check=True)


def test_paired_numbers_are_close_and_never_denormal():
    first, second = 10 ** np.random.default_rng(0).uniform(-12, 1, (2, 1, 1024))
    first[:, :8] = 0
    second[:, 4:12] = 0
    pairs = paired(first, second)
    np.testing.assert_allclose(pairs, first, rtol=0.004, atol=2e-15)
    np.testing.assert_allclose((pairs.view(np.uint32) << 16).view("f"), second, rtol=0.004)
    assert pairs.min() > 1e-16
