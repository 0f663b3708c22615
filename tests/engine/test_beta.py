import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from sklearn.decomposition import non_negative_factorization

from pyonmf.engine.nmf import beta as kernel
from pyonmf.engine.nmf.harmonic import adapt_basis, interval_weights, make_band, set_penalties
from pyonmf.engine.nmf.narrow import make_narrowing, solve
from pyonmf.learn.masked import template_gradient, update_gains

BETAS = [0.0, 0.3, 0.5, 1.0, 1.5, 2.0]


def cost(v, model, beta):
    v, model = np.asarray(v, float), np.asarray(model, float)
    if beta == 0:
        return np.sum(v / model - np.log(v / model) - 1)
    if beta == 1:
        return np.sum(v * np.log(v / model) - v + model)
    terms = v**beta + (beta - 1) * model**beta - beta * v * model ** (beta - 1)
    return np.sum(terms) / (beta * (beta - 1))


def case(count=13, bins=101):
    rng = np.random.default_rng(1)
    w = rng.random((count, bins)) ** 4 + 1e-3
    return w, rng.random(count) ** 2 @ w * rng.uniform(0.7, 1.3, bins), rng.random(count) + 0.1


def started(p, v, h):
    kernel.set_target(p, np.pad(v, (0, p.target.size - len(v))).astype("f"), 1.0)
    p.weights[: len(h)] = h
    kernel.rebuild_model(p)
    return p


@pytest.mark.parametrize("beta", BETAS)
def test_update_is_equation_8_and_never_raises_the_cost(beta):
    w, v, h = case()
    p, costs = started(kernel.make_problem(w, 1e-9), v, h), []
    for _ in range(40):
        h = h * (w @ (v * (h @ w) ** (beta - 2))) / (w @ (h @ w) ** (beta - 1))
        kernel.update(p, beta)
        np.testing.assert_allclose(p.weights[: len(h)], h, rtol=5e-4)
        costs.append(cost(v, p.weights[: len(h)] @ w, beta))
    assert np.all(np.diff(costs) <= 1e-6 * costs[0]) and costs[-1] < costs[0]


@pytest.mark.parametrize("beta", BETAS)
def test_converges_to_scikit_learn(beta):
    w, v, h = case()
    p = started(kernel.make_problem(w, 1e-9), v, h)
    for _ in range(3000):
        kernel.update(p, beta)
    options = {"solver": "mu", "beta_loss": beta, "max_iter": 6000, "tol": 0}
    theirs = non_negative_factorization(
        v[None], H=w, n_components=len(w), update_H=False, **options
    )
    np.testing.assert_allclose(p.weights[: len(h)], theirs[0][0], atol=2e-3)


def test_a_focused_update_leaves_faint_templates_alone():
    w, v, h = case(16)
    h[4:8] = 1e-4
    p = started(kernel.make_problem(w, 1e-9), v, h)
    kernel.focus(p, v.sum(), 0.1)
    for _ in range(5):
        before = cost(v, h @ w, 1)
        h = np.where(np.arange(16) // 4 == 1, h, h * (w @ (v / (h @ w))) / w.sum(axis=1))
        kernel.update(p, 1.0)
        np.testing.assert_allclose(p.weights, h, rtol=1e-3)
        assert cost(v, p.weights @ w, 1) < before


def test_update_is_vectorised():
    w, v, h = case()
    fresh = numba.njit(fastmath=True)(kernel.scale_weights.py_func)  # cached code has no assembly
    fresh(started(kernel.make_problem(w, 1e-9), v, h), 0.5, True)
    assembly = fresh.inspect_asm(fresh.signatures[0])
    assert len(re.findall(r"vfmadd\w+ps\s.*%[yz]mm|fmla(\.4s|\s+v\d+\.4s)", assembly)) >= 8


FOR_ARM = """
import sys, llvmlite.binding as llvm
llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
module = llvm.parse_assembly(sys.stdin.read())
machine = llvm.Target.from_triple("aarch64-linux-gnu").create_target_machine(opt=3)
module.triple, module.data_layout = machine.triple, str(machine.target_data)
print(machine.emit_assembly(module))
"""


def test_update_is_vectorised_for_arm_too():
    """In a process of its own, because LLVM aborts on what it cannot translate."""
    w, v, h = case()
    fresh = numba.njit(fastmath=True, _nrt=False)(kernel.scale_weights.py_func)
    fresh(started(kernel.make_problem(w, 1e-9), v, h), 0.5, True)
    code = fresh.inspect_llvm(fresh.signatures[0])
    assembly = subprocess.check_output([sys.executable, "-c", FOR_ARM], input=code, text=True)
    assert len(re.findall(r"fmla\s+v\d+\.4s", assembly)) >= 16


def band_case(beta, sparsity, smoothness, rivalry):
    w, v, h = case(88, 160)
    w[:, ::3] = 0
    band = make_band(w, range(88), rivalry, beta, sparsity, smoothness)
    band.recent[:] = np.random.default_rng(2).random(88)
    started(band.problem, v / v.sum() * 40, np.append(h, np.full(8, 0.1)))
    return band, band.problem


@pytest.mark.parametrize("beta", [0.5, 1.0])
@pytest.mark.parametrize("weights", [(0.3, 0, 0), (0, 0.1, 0), (0, 0, 0.02), (0.1, 0.05, 0.01)])
def test_penalised_update_matches_its_twin_and_lowers_its_cost(beta, weights):
    mu1, mu3, mu2 = weights
    rivalry = interval_weights(1, 0.8, 0.5, 0.3) * mu2
    band, p = band_case(beta, mu1, mu3, rivalry)
    w, v, h, costs = p.templates.astype(float), p.target.astype(float), p.weights.astype(float), []
    for _ in range(25):
        s, model = h[:88], h @ w + p.noise
        pull = np.pad(0.5 * mu1 / np.sqrt(s + 1e-3) + 2 * rivalry @ s, (0, 8))
        push = np.pad(2 * mu3 * band.recent, (0, 8))
        penalty = mu1 * np.sqrt(s + 1e-3).sum() + s @ rivalry @ s - push @ h
        costs.append(cost(v, model, beta) + penalty)
        h = h * (w @ (v * model ** (beta - 2)) + push) / (w @ model ** (beta - 1) + pull)
        set_penalties(band)
        kernel.update(p, beta)
        np.testing.assert_allclose(p.weights, h, rtol=2e-3, atol=1e-6)
    assert np.all(np.diff(costs) < 0)


def test_adapting_the_basis_follows_equation_4_and_keeps_zeros():
    band, p = band_case(1.0, 0, 0, np.zeros((88, 88)))
    before, h, old_cost = p.templates.astype(float), p.weights.copy(), cost(p.target, p.model, 1)
    step = 0.1 * np.minimum(h[:88, None], 1)
    moved = before[:88] * (1 + step * (np.minimum(p.target / p.model, 3) - 1))
    adapt_basis(band, 0.1)
    np.testing.assert_allclose(p.templates[:88], moved / moved.sum(1, keepdims=True), rtol=1e-4)
    assert not p.templates[:88, ::3].any()
    kernel.rebuild_model(p)
    assert cost(p.target, p.model, 1) < old_cost


@pytest.mark.parametrize("beta", [1.0, 2.0])
def test_gains_of_many_frames_match_the_kernel(beta):
    w, v, h = case()
    p = started(kernel.make_problem(w, 1e-4), v, h)
    kernel.update(p, beta)
    np.testing.assert_allclose(update_gains(v[None], w, h[None], beta)[0], p.weights[:13], 1e-3)


@pytest.mark.parametrize("beta", [1.0, 2.0])
def test_template_update_recovers_labelled_spectra(beta):
    rng = np.random.default_rng(3)
    true = np.where(rng.random((3, 64)) < 0.2, rng.random((3, 64)), 0) + 1e-3
    spans, gains = np.array([[0, 0, 200], [1, 100, 300], [2, 250, 400]]), np.zeros((400, 3))
    for row, first, end in spans:
        gains[first:end, row] = rng.uniform(0.3, 1, end - first)
    spectra, w, costs = (gains @ true).astype("f"), np.full((3, 64), 0.1), []
    for _ in range(25):
        above, below = template_gradient(spectra, w, spans, beta)
        w, fitted = w * above / below, (gains > 0) * 1.0
        for _ in range(30):
            fitted = update_gains(spectra, w, fitted, beta)
        costs.append(cost(spectra + 1e-4, fitted @ w + 1e-4, beta))
    assert costs[-1] < 0.2 * costs[0] and np.all(np.diff(costs) < 1e-3 * costs[0])
    assert all(np.corrcoef(a, b)[0, 1] > 0.98 for a, b in zip(w, true, strict=True))


@pytest.mark.parametrize("beta", [0.5, 1.0])
def test_narrowing_gives_the_plain_updates_weights_from_few_templates(beta):
    rng = np.random.default_rng(3)
    w = rng.random((90, 192)) ** 30 + 1e-4
    v = np.array([3, 2, 1, 0.3]) @ w[[5, 30, 31, 77]]
    plain, narrowed = (started(kernel.make_problem(w, 1e-4), v, np.zeros(90)) for _ in range(2))
    narrowing = make_narrowing(narrowed, faint=0.4, growing=1.1, trend=0.6)
    for _ in range(3):
        kernel.warm_start(plain, v.sum(), 0.05)
        for _ in range(4):
            kernel.update(plain, beta)
        stayed = solve(narrowed, narrowing, v.sum(), 0.05, 4, beta)
    np.testing.assert_allclose(narrowed.weights, plain.weights, rtol=0.03, atol=0.01)
    assert stayed <= 8 and {5, 30, 31, 77} <= set(narrowing.live[:stayed].tolist())
