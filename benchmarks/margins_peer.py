"""The least cost under a disk margin by SciPy's SLSQP, with exact gradients on a grid of frequencies."""

import numpy as np
import scipy.linalg
import scipy.optimize

# A grid on which the peer's gains keep their limit to 0.5% between the frequencies. With 100, several do not.
FREQUENCIES = 300
UNSTABLE = 1e3


def disk_limit(decibels, degrees):
    """On the peak of D (S - I/2) D^-1."""
    factor = 10 ** (decibels / 20)
    return 0.5 / max((factor - 1) / (factor + 1), np.tan(np.radians(degrees) / 2))


def grid_for(problem, K, count):
    """Points s or z, over the poles of the plant and of the loop."""
    poles = np.concatenate([np.linalg.eigvals(problem.A + problem.B @ G @ problem.C) for G in (K, 0 * K)]) + 0j
    poles = (poles - 1) / (poles + 1) if problem.dt else poles
    sizes = np.abs(poles)[np.abs(poles) > 1e-9]
    s = 1j * np.concatenate(
        [np.geomspace(sizes.min() / 30, sizes.max() * 30, count), 1.001 * poles.imag[poles.imag > 0]]
    )
    return (1 + s) / (1 - s) if problem.dt else s


def response(problem, points):
    shifted = points[:, None, None] * np.eye(len(problem.A)) - problem.A
    return problem.C @ np.linalg.solve(shifted, problem.B[None] + 0j)


def cost_and_gradient(problem, K):
    A, B, C, R = problem.A, problem.B, problem.C, problem.R
    F, weight = A + B @ K @ C, problem.Q + C.T @ K.T @ R @ K @ C
    poles = np.linalg.eigvals(F)
    if (np.abs(poles).max() - 1 if problem.dt else poles.real.max()) >= 0:
        return np.inf, None
    solve, sign = (
        (scipy.linalg.solve_discrete_lyapunov, 1) if problem.dt else (scipy.linalg.solve_continuous_lyapunov, -1)
    )
    P, X = solve(F.T, sign * weight), solve(F, sign * problem.X0)
    return np.sum(P * problem.X0), 2 * (R @ K @ C + B.T @ P @ (F if problem.dt else np.eye(len(F)))) @ X @ C.T


def log_peaks(plant, K, log_d):
    """At each frequency, with the derivatives in K and in log D. S = (I - K G)^-1, so dS = S dK G S."""
    m, d = len(K), np.exp(log_d)
    S = np.linalg.inv(np.eye(m) - K @ plant)
    U, sigma, Vh = np.linalg.svd((S - np.eye(m) / 2) * d[:, None] / d)
    u, v, peak = U[:, :, 0].conj(), Vh[:, 0].conj(), sigma[:, 0]
    left, right = (u * d)[:, None] @ S, plant @ S @ (v / d)[..., None]
    by_K = (right @ left).real.transpose(0, 2, 1) / peak[:, None, None]
    return np.log(peak), by_K, np.abs(u) ** 2 - np.abs(v) ** 2


def solve(problem, K0, count=FREQUENCIES):
    """From the unconstrained optimum K0. The unknowns are the free entries, in units of that, and log D."""
    free, m = problem.structure, len(K0)
    p, size = free.sum(), np.abs(K0[free]) + 0.1 * np.abs(K0[free]).mean()
    plant, first_cost = response(problem, grid_for(problem, K0, count)), cost_and_gradient(problem, K0)[0]
    limit, last = np.log(disk_limit(*problem.margins)), {}

    def gain(x):
        K = np.zeros_like(K0)
        K[free] = size * x[:p]
        return K

    def objective(x):
        cost, gradient = cost_and_gradient(problem, gain(x))
        if gradient is None:
            return UNSTABLE, np.zeros_like(x)
        return np.log(cost / first_cost), np.append(gradient[free] * size / cost, np.zeros(m - 1))

    def room(x):
        if not np.array_equal(x, last.get("x")):
            peaks, by_K, by_d = log_peaks(plant, gain(x), np.append(0, np.clip(x[p:], -30, 30)))
            last.update(x=x.copy(), value=limit - peaks, jacobian=-np.hstack([by_K[:, free] * size, by_d[:, 1:]]))
        return last

    found = scipy.optimize.minimize(
        objective,
        np.append(K0[free] / size, np.zeros(m - 1)),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: room(x)["value"], "jac": lambda x: room(x)["jacobian"]},
        options={"maxiter": 500, "ftol": 1e-6},
    )
    return gain(found.x)
