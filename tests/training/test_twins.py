"""The trainer's networks against the engine's: the same sound and weights give the same outputs."""

import ast
import importlib.util
import os
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, melody, synthesise

from pyonmf.engine.detect import network, phrasing, pitch
from pyonmf.engine.engine import Engine
from pyonmf.engine.methods.general import voice_weights
from pyonmf.events import KEYS
from pyonmf.settings import preset_settings

RATE = 12800


@pytest.fixture
def torch():
    if not importlib.util.find_spec("torch"):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up('PyTorch is not installed: pip install -e ".[dev]" torch')
    import torch

    torch.set_num_threads(1)
    with torch.no_grad():
        yield torch


@pytest.fixture(scope="module")
def audio():
    """Hiss comes first, so that the engine's network starts from zeros as the trainer's does."""
    tones = synthesise(melody([55, 62, 59, 67], 0.3), RATE, tail_s=0.2)
    hiss = 2e-3 * np.random.default_rng(0).normal(size=len(tones))
    return (tones + hiss).astype(np.float32)[: len(tones) // 128 * 128]


def chance(logits):
    return 0.5 + 0.5 * np.tanh(0.5 * logits)


@pytest.mark.parametrize(
    ("preset", "name", "member"),
    [
        ("balanced", "detector", "network"),
        ("precise", "partner-detector", "partner"),
        ("any", "general-detector", "network"),
        ("solo", "solo-detector", "network"),
    ],
)
def test_the_network_of_the_keys(torch, audio, preset, name, member):
    from training import batches, generate, model

    engine = Engine(RATE, preset_settings(preset))
    net = getattr(engine.stages.detector, member)
    outputs = []

    def keep_outputs(_):
        outputs.append(net.outputs.reshape(KEYS, -1).copy())
        net.outputs[:] = np.nan  # so that it shows which keys the next hop computes

    net.outputs[:] = np.nan
    engine.watch(keep_outputs)
    engine.feed(audio)
    wanted = np.array(outputs)
    awake = ~np.isnan(wanted[:, :, 0])

    stored = generate.observe(audio, RATE, engine.dictionary, engine.settings).stored[: len(awake)]
    # Each row's target is made its own hop and key, to find it again in the packed batch.
    places = np.stack(np.indices(awake.shape), axis=-1).repeat(2, axis=-1).astype(np.float32)
    batch = batches.make_batch([batches.Part(stored, places, awake, 0)])
    weights = network.shipped_weights(name)
    twin = model.Detector(net.units, batches.feature_count(stored))
    twin.adopt(weights)
    with torch.autocast("cpu", torch.bfloat16):
        rows = twin(batch, torch.zeros(2, KEYS, net.units))
    hops, keys = batch.targets[:, ::2].long().numpy().T
    got = rows[: len(hops)].float().numpy()
    wanted = wanted[hops, keys]

    # The trainer stores features in bytes and sums in bfloat16.
    assert np.mean(abs(got - wanted)) < 0.1
    for output in (network.STRUCK, network.SOUNDING):
        assert np.sum(wanted[:, output] > 2) > 20
        assert np.percentile(abs(chance(got) - chance(wanted))[:, output], 99.5) < 0.05
    for layer, exported in twin.export().items():
        np.testing.assert_allclose(exported, weights[layer], atol=1e-3, err_msg=layer)


def test_the_network_of_voice(torch, audio):
    from training import voice

    engine = Engine(RATE, replace(preset_settings("voice"), tuning=440.0))
    answers = []
    engine.watch(lambda _: answers.append(engine.stages.detector.network.answers.copy()))
    engine.feed(audio)
    wanted = np.array(answers)[:, : phrasing.ANSWERS]

    twin = voice.Phrasing()
    twin.adopt(voice_weights())
    seen = voice.observe(audio, engine.dictionary, voice_weights()).seen[: len(wanted)]
    got = twin(torch.from_numpy(seen)[:, None])[0][:, 0].numpy()
    assert wanted[:, phrasing.BEGUN].max() > 2
    np.testing.assert_allclose(got, wanted, atol=0.05)
    for layer, exported in twin.export().items():
        np.testing.assert_allclose(exported, voice_weights()[layer], atol=1e-6, err_msg=layer)


def test_the_layer_that_picks_a_singers_key(torch):
    from training import voice

    torch.manual_seed(0)
    twin = voice.KeyScorer()
    tracker = pitch.make_pitch_tracker(twin.export())
    table = tracker.periodicity.features.table
    table[:] = np.random.default_rng(0).random(table.size)
    pitch._score_keys(tracker)
    got = twin(torch.from_numpy(table)[None])[0].numpy()
    assert np.ptp(got) > 0.05
    np.testing.assert_allclose(got, tracker.scores[:KEYS], atol=1e-4)


def test_training_imports_no_benchmark():
    modules = []
    for path in (ROOT / "training").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                modules.append(node.module)
            elif isinstance(node, ast.Import):
                modules += [alias.name for alias in node.names]
    assert "training.rooms" in modules
    assert not [module for module in modules if module.startswith("benchmarks")]
