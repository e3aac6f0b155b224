"""Random problems, and the mathematics again in plain NumPy and SciPy."""

import contextlib
import warnings

import mpmath
import numpy as np
import scipy.linalg
from hypothesis import strategies

import decfast

seeds = strategies.integers(0, 10**6)


def positive_definite(rng, size):
    factor = rng.standard_normal((size, size))
    return factor @ factor.T / size + 0.3 * np.eye(size)


def random_problem(seed, *, n=None, m=None, q=None, radius=0.9):
    """Well conditioned, with any pattern, and with or without each of C, S, W and V."""
    rng = np.random.default_rng(seed)
    n, m = n or int(rng.integers(1, 7)), m or int(rng.integers(1, 5))
    A = rng.standard_normal((n, n))
    joint = positive_definite(rng, n + m)
    fields = {"X0": positive_definite(rng, n), "terminal": positive_definite(rng, n)}
    if q or rng.random() < 0.5:
        fields["C"] = rng.standard_normal((q or rng.integers(1, n + 1), n)) / np.sqrt(n)
    q = len(fields.get("C", A))
    if rng.random() < 0.5:
        fields["S"] = joint[:n, n:]
    if rng.random() < 0.6:
        fields["W"] = positive_definite(rng, n)
        if rng.random() < 0.6:
            fields["V"] = positive_definite(rng, q)
    structure = rng.random((m, q)) < 0.6
    structure[0, 0] = True
    A *= radius / spectral_radius(A)
    B = rng.standard_normal((n, m)) / np.sqrt(n)
    return decfast.Problem(A, B, joint[:n, :n], joint[n:, n:], structure=structure, **fields)


def random_continuous(seed, *, abscissa=-0.3, noisy=False, **sizes):
    """Sensor noise needs inputs that cost nothing, so it is there only on request."""
    problem = random_problem(seed, **sizes)
    A = problem.A - (np.linalg.eigvals(problem.A).real.max() - abscissa) * np.eye(len(problem.A))
    return problem.replace(A=A, dt=0, **({"R": 0, "S": None, "W": 1, "V": 0.5} if noisy else {"V": None}))


def perturbed_paper(shape, seed=0):
    paper = decfast.examples.paper().replace(X0=1)
    return paper.replace(A=paper.A + 0.02 * np.random.default_rng(seed).standard_normal((*shape, 4, 4)))


def spectral_radius(F):
    return np.abs(np.linalg.eigvals(F)).max()


def _loop(problem, K):
    """F, the weight on x, the noise that enters x, and what sensor noise costs directly."""
    G, V = K @ problem.C, np.zeros((K.shape[1],) * 2) if problem.V is None else problem.V
    weight = problem.Q + problem.S @ G + G.T @ problem.S.T + G.T @ problem.R @ G
    noise = problem.B @ K @ V @ K.T @ problem.B.T + (0 if problem.W is None else problem.W)
    return problem.A + problem.B @ G, weight, noise, np.trace(K.T @ problem.R @ K @ V)


def static_cost(problem, K):
    F, weight, noise, direct = _loop(problem, K)
    source = problem.X0 if problem.W is None else noise
    if problem.dt == 0:
        return np.trace(weight @ scipy.linalg.solve_continuous_lyapunov(F, -source))
    X = scipy.linalg.solve_discrete_lyapunov(F, source)
    return np.trace(weight @ X) + direct


def schedule_cost(problem, gains):
    X, cost = problem.X0, 0.0
    for K in gains:
        F, weight, noise, direct = _loop(problem, K)
        cost += np.trace(weight @ X) + direct
        X = F @ X @ F.T + noise
    return cost + np.trace(problem.terminal @ X)


def _exact_loop(problem, K):
    A, B, C, Q, R, S, K = (mpmath.matrix(M.tolist()) for M in (*(getattr(problem, name) for name in "ABCQRS"), K))
    G = K * C
    return A + B * G, Q + S * G + G.T * S.T + G.T * R * G


def _exact_dot(P, X):
    return mpmath.fdot(P, X.ravel().tolist())


def exact_schedule_cost(problem, gains):
    """In 400 digits, without sensor noise."""
    with mpmath.workdps(400):
        P, cost = mpmath.matrix(problem.terminal.tolist()), 0
        for K in gains[::-1]:
            F, weight = _exact_loop(problem, K)
            cost += 0 if problem.W is None else _exact_dot(P, problem.W)
            P = weight + F.T * P * F
        return float(cost + _exact_dot(P, problem.X0))


def exact_static_cost(problem, K):
    """In 80 digits, without noise; infinite unless K stabilizes."""
    with mpmath.workdps(80):
        F, P = _exact_loop(problem, K)
        if problem.dt == 0:
            M = (mpmath.eye(F.rows) - F) ** -1
            F, P = 2 * M - mpmath.eye(F.rows), 2 * M.T * P * M
        while 1e-100 < mpmath.norm(F) < 1e100:
            F, P = F * F, P + F.T * P * F
        return float(_exact_dot(P, problem.X0)) if mpmath.norm(F) < 1 else np.inf


def in_units(problem, x, u, y):
    """The same problem, where each new signal is the old one times its factor."""
    x, u, y = (np.reshape(factors, (-1, 1)) for factors in (x, u, y))
    return problem.replace(
        A=x * problem.A / x.T,
        B=x * problem.B / u.T,
        C=y * problem.C / x.T,
        Q=problem.Q / x / x.T,
        R=problem.R / u / u.T,
        S=problem.S / x / u.T,
        X0=x * problem.X0 * x.T,
        W=None if problem.W is None else x * problem.W * x.T,
        V=None if problem.V is None else y * problem.V * y.T,
        terminal=problem.terminal / x / x.T,
    )


def wild_units(problem, rng, decades):
    (m, q), n = problem.structure.shape, len(problem.A)
    return [10 ** rng.uniform(-decades, decades, size) for size in (n, m, q)]


def riccati(problem):
    """The centralized P and K."""
    A, B, R, S = problem.A, problem.B, problem.R, problem.S
    if problem.dt == 0:
        P = scipy.linalg.solve_continuous_are(A, B, problem.Q, R, s=S)
        return P, -np.linalg.solve(R, S.T + B.T @ P)
    P = scipy.linalg.solve_discrete_are(A, B, problem.Q, R, s=S)
    return P, -np.linalg.solve(R + B.T @ P @ B, S.T + B.T @ P @ A)


def assert_same_answer(found, expected):
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(np.poly(found[2]), np.poly(expected[2]), rtol=1e-6, atol=1e-6)


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def relative_error(found, expected):
    return np.abs(np.subtract(found, expected)).max() / np.abs(expected).max()


@contextlib.contextmanager
def ignoring_solve_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", decfast.SolveWarning)
        yield
