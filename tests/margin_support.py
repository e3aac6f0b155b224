"""Loops for tests of margins, and their responses by NumPy alone."""

import numpy as np
import scipy.optimize

import decfast


def random_loop(seed, dt, n=None, m=None):
    """A plant, often unstable or resonant, and a stabilizing gain that is not optimal for it."""
    rng = np.random.default_rng(seed)
    n, m = n or int(rng.integers(2, 9)), m or int(rng.integers(1, 4))
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, m))
    if seed % 3 == 0:
        A = 3 * (A - A.T) - 0.01 * np.eye(n)
    problem = decfast.Problem(A, B, Q=1, R=10.0 ** rng.uniform(-1, 2), dt=0)
    problem = problem.discretize(dt) if dt else problem
    K = decfast.solve_static(problem).K
    change = rng.standard_normal(K.shape) * np.abs(K).mean()
    while growth(problem, K + change) > 0.1 * growth(problem, K):
        change /= 2
    return problem, K + change


def growth(problem, K):
    """Negative for a stable loop."""
    poles = np.linalg.eigvals(problem.A + problem.B @ K @ problem.C)
    return np.abs(poles).max() - 1 if problem.dt else poles.real.max()


def sensitivities(problem, K, frequencies):
    """S at each frequency, which in discrete time is tan(angle / 2)."""
    G, s = K @ problem.C, 1j * np.minimum(frequencies, 1e100)
    points = (1 + s) / (1 - s) if problem.dt else s
    shifted = points[:, None, None] * np.eye(len(problem.A)) - problem.A - problem.B @ G
    return np.eye(len(K)) + G @ np.linalg.solve(shifted, problem.B[None] + 0j)


def dense_grid(problem, K, count=2000):
    poles = np.linalg.eigvals(problem.A + problem.B @ K @ problem.C) + 0j
    poles = (poles - 1) / (poles + 1) if problem.dt else poles
    near = np.abs(poles.imag[:, None] + poles.real[:, None] * np.linspace(-4, 4, 81)).ravel()
    spaced = np.geomspace(np.abs(poles).min() / 1e3, np.abs(poles).max() * 1e3, count)
    grid = np.sort([0, *near, *spaced, np.inf])
    return grid[np.append(True, grid[1:] > grid[:-1] * (1 + 1e-12))]


def grid_peak(curve, grid):
    """Of a function of an array of frequencies, with the best few points refined."""
    heights = curve(grid)
    found = [heights.max()]
    tops = 1 + np.flatnonzero((heights[1:-2] >= heights[:-3]) & (heights[1:-2] >= heights[2:-1]))
    for k in tops[np.argsort(-heights[tops])[:6]]:
        points = grid[k - 1 : k + 2]
        for _ in range(4):
            points = np.linspace(points[0], points[-1], 41)
            values = curve(points)
            points = points[max(values.argmax() - 1, 0) : values.argmax() + 2]
        found.append(values.max())
    return max(found)


def scaled_singular_values(S, log_d):
    """Of D (S - I/2) D^-1, where the first scale is 1."""
    d = np.exp([0, *log_d])
    return np.linalg.svd((S - np.eye(len(d)) / 2) * d[:, None] / d, compute_uv=False)


def disk_peak(margins):
    return 0.5 / np.tan(np.radians(margins.disk_phase) / 2)


def penalty(S, sensitivity, disk):
    total = np.sum(np.log(np.maximum(np.abs(np.diagonal(S, axis1=1, axis2=2)) / sensitivity, 1)) ** 2)

    def scaled(log_d):
        return np.sum(np.log(np.maximum(scaled_singular_values(S, log_d) / disk, 1)) ** 2)

    if S.shape[-1] == 1:
        return total + scaled([])
    start = np.zeros(S.shape[-1] - 1)
    return total + scipy.optimize.minimize(scaled, start, method="BFGS", jac="3-point", options={"gtol": 1e-9}).fun
