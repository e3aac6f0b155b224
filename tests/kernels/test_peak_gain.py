"""The certified peak gain of a generalized plant's loop, and the smooth norm that approaches it."""

import numpy as np
import pytest
from hinf_support import control, is_below, norm_on_grid, random_plant

import decfast
from decfast._control.generalized import as_plants, stacked
from decfast._kernels.jobs.margins import NormJob, SmoothNormJob
from decfast._running.runner import run

SHAPES = [(1, 1), (2, 3), (4, 2), (7, 6)]


def prepare(P, structure=None):
    problem = decfast.Problem(P.A, P.B[:, -2:], 1, 1, C=P.C[-2:], structure=structure, dt=P.dt)
    return problem._batch, stacked(as_plants(P, 2, 2), 0)


def certified(P, K):
    batch, matrices = prepare(P)
    return run(NormJob, batch, (1,), (matrices, K), 1)[0].item()


def closed(P, K):
    return P.lft(control.ss([], [], [], K, P.dt), 2, 2)


def stabilizing(P, seed, free=1):
    K = np.random.default_rng(seed).standard_normal((2, 2)) * free
    while norm_on_grid(closed(P, 2 * K), 10) == np.inf or norm_on_grid(closed(P, K), 10) == np.inf:
        K /= 2
    return K


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize(("w", "z"), SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_the_norm_agrees_with_a_grid_and_with_the_bounded_real_lemma(seed, w, z, dt):
    P = random_plant(seed, dt, n=3 + 2 * seed, w=w, z=z)
    K = stabilizing(P, seed)
    found, loop = certified(P, K), closed(P, K)
    assert found == pytest.approx(norm_on_grid(loop), rel=1e-8)
    assert is_below(loop, found * (1 + 1e-6))
    assert not is_below(loop, found * (1 - 1e-6))


@pytest.mark.parametrize("dt", [0, 0.2])
def test_the_norm_agrees_with_slicot(dt):
    pytest.importorskip("slycot")
    for seed in range(12):
        P = random_plant(seed, dt, n=2 + seed)
        K = stabilizing(P, seed)
        assert certified(P, K) == pytest.approx(control.linfnorm(closed(P, K), 1e-12)[0], rel=1e-8)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_an_unstable_loop_has_an_infinite_norm(dt):
    assert certified(random_plant(1, dt, unstable=True), np.zeros((2, 2))) == np.inf


@pytest.mark.parametrize("power", [16, 300])
@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize(("w", "z"), SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_derivatives_agree_with_finite_differences(seed, w, z, dt, power):
    P, free = random_plant(seed, dt, n=5, w=w, z=z), np.array([[1, 1], [seed % 2, 1]], dtype=bool)
    (batch, matrices), K = prepare(P, free), stabilizing(P, seed, free)

    def probe(gain):
        return [output[0] for output in run(SmoothNormJob, batch, (1,), (matrices, K, gain, power), 1)]

    V, h = np.random.default_rng(0).standard_normal((2, 2)) * free * np.abs(K).max(), 1e-5
    (value, gradient, hessian), ahead, behind = probe(K), probe(K + h * V), probe(K - h * V)
    direction = V.T[free.T]
    assert 0.75 ** (1 / power) <= value / certified(P, K) <= (100 * w) ** (1 / power)
    assert 2 * gradient @ direction == pytest.approx((ahead[0] - behind[0]) / (2 * h), rel=3e-3)
    change = (ahead[1] - behind[1]) / (2 * h)
    # A sharp peak's movement is itself found by differences, and cancels most of the curvature at a fixed frequency.
    assert np.linalg.norm(hessian @ direction - change) <= 5e-2 * np.linalg.norm(change)


@pytest.mark.parametrize("coupling", [0, 1e-6, 1])
@pytest.mark.parametrize("gap", [0, 1e-9, 1e-4])
def test_poles_that_nearly_coincide_leave_the_smooth_norm_right(gap, coupling):
    """Their eigenvectors are nearly parallel, or not unique."""
    given, K = random_plant(1, n=5), np.zeros((2, 2))
    P = control.ss(np.diag(-1 - gap * np.arange(5)) + coupling * np.eye(5, k=1), given.B, given.C, given.D)
    batch, matrices = prepare(P)
    smooth = run(SmoothNormJob, batch, (1,), (matrices, K, K, 1e8), 1)[0].item()
    assert smooth == pytest.approx(norm_on_grid(closed(P, K)), rel=1e-7)


@pytest.mark.parametrize("dt", [0, 1])
def test_the_norm_of_a_stiff_loop_has_its_digits(dt):
    """Two lags in a basis that rounds nothing. Both are highest at rest, where their gains are 1 and 2."""
    T, inverse, rates = np.array([[1, 1], [1, 2]]), np.array([[2, -1], [-1, 1]]), np.array([3 * 2.0**-42, 0.75])
    B, C = np.pad(T @ rates[:, None], [(0, 0), (0, 2)]), np.pad([[1, 2]] @ inverse, [(0, 2), (0, 0)])
    P = control.ss(T @ np.diag(dt - rates) @ inverse, B, C, 0, dt)
    assert certified(P, np.zeros((2, 2))) == pytest.approx(3, rel=1e-9)
