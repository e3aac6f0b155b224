"""Generalized plants for tests, and their norms by NumPy and SciPy alone."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from margin_support import grid_peak

import decfast

control = pytest.importorskip("control")
s = control.tf("s")


def random_plant(seed, dt=0, n=4, w=2, z=3, m=2, q=2, unstable=False):
    """With every feedthrough but Dyu. A third of them are resonant."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    A = 2 * (A - A.T) if seed % 3 == 0 else A
    A -= (np.linalg.eigvals(A).real.max() + (-0.1 if unstable else 0.02 if seed % 3 == 0 else 0.3)) * np.eye(n)
    D = 0.5 * rng.standard_normal((z + q, w + m))
    D[z:, w:] = 0
    A = scipy.linalg.expm(dt * A) if dt else A
    return control.ss(A, rng.standard_normal((n, w + m)) * (dt or 1), rng.standard_normal((z + q, n)), D, dt)


def augw(G, *weights):
    with warnings.catch_warnings(action="ignore"):  # of its own use of `connect`
        return control.augw(G, *(None if weight is None else control.ss(weight) for weight in weights))


def mixed_sensitivity(G):
    """Weights on S and on K S, for each loop."""
    slow, effort = control.ss((0.5 * s + 0.3) / (s + 0.003)), control.ss([], [], [], 0.2 * np.eye(G.ninputs))
    return augw(G, control.append(*[slow] * G.noutputs), effort)


def quietly(*args, **options):
    with warnings.catch_warnings(action="ignore", category=decfast.SolveWarning):
        return decfast.hinfstruct(*args, **options)


def continuous_poles(system):
    poles = system.poles()
    return (poles - 1) / (poles + 1) if system.dt else poles


def gains_at(system, frequencies):
    """The largest singular values. A discrete frequency is tan(angle / 2)."""
    points = 1j * np.minimum(frequencies, 1e100)
    points = (1 + points) / (1 - points) if system.dt else points
    states = np.linalg.solve(points[:, None, None] * np.eye(system.nstates) - system.A, system.B[None] + 0j)
    return np.linalg.svd(system.D + system.C @ states, compute_uv=False)[:, 0]


def norm_on_grid(system, count=1500):
    poles = continuous_poles(system)
    if poles.real.max() >= 0:
        return np.inf
    near = np.abs(poles.imag[:, None] + poles.real[:, None] * np.linspace(-4, 4, 17)).ravel()
    grid = np.unique([0, *near, *np.geomspace(np.abs(poles).min() / 100, np.abs(poles).max() * 100, count), np.inf])
    return grid_peak(lambda points: gains_at(system, points), grid[np.append(True, np.diff(grid) > 1e-9 * grid[:-1])])


def is_below(system, level):
    """By the bounded real lemma: for a stable system, whether its pencil has no eigenvalue on the edge of stability."""
    A, B, C, D = system.A, system.B, system.C / level, system.D / level
    (n, w), one = B.shape, np.eye(len(A))
    if system.dt:
        N = np.linalg.inv(A + one)
        A, B, C, D = N @ (A - one), 2 * N @ B, C @ N, D - C @ N @ B
    if np.linalg.norm(D, 2) >= 1:
        return False
    pencil = np.block([[A, 0 * one, B], [-C.T @ C, -A.T, -C.T @ D], [D.T @ C, B.T, D.T @ D - np.eye(w)]])
    values = scipy.linalg.eigvals(pencil, np.diag(1.0 * (np.arange(2 * n + w) < 2 * n)))
    values = values[np.isfinite(values)]
    return bool((np.abs(values.real) > 1e-7 * np.abs(values)).all())


def check_result(P, result):
    """The loop is the one that python-control closes, it is stable, and gamma is its norm."""
    K, CL, gamma = result
    plants, loops = (P, CL) if isinstance(P, list) else ([P], [CL])
    closed = [plant.lft(K, K.noutputs, K.ninputs) for plant in plants]
    assert max(map(norm_on_grid, closed)) == pytest.approx(gamma, rel=1e-6)
    for ours, theirs in zip(loops, closed, strict=True):
        assert ours.dt == plants[0].dt == K.dt
        np.testing.assert_allclose(ours(0.3 + 2j), theirs(0.3 + 2j), rtol=1e-6, atol=1e-8 * gamma)
    return gamma


def least_by_scalar_search(P, gains):
    """For one constant gain: the best of these, refined between its neighbours."""

    def norm(k):
        return min(norm_on_grid(P.lft(control.ss([], [], [], k, P.dt), 1, 1), 200), 1e9)

    best = int(np.argmin([norm(k) for k in gains]))
    ends = gains[max(best - 1, 0)], gains[min(best + 1, len(gains) - 1)]
    return scipy.optimize.minimize_scalar(norm, bounds=ends, method="bounded", options={"xatol": 1e-7}).fun
