"""Random plants of the kinds that users hand over as transfer functions, and the ways in which they get there."""

import warnings

import control
import numpy as np
import scipy.linalg
import scipy.signal

KINDS = ("stable", "unstable", "integrating", "double", "cart-pole", "resonant", "stiff", "decoupled", "pade")


def plant_of(kind, rng, single=False):
    """A continuous, minimal A, B and C, whose speed is near 1."""
    n = int(rng.integers(2, 6))
    m, q = (1, 1) if single else rng.integers(1, 4, 2)
    if kind == "cart-pole":
        a, b, friction = rng.uniform(0.02, 0.3), rng.uniform(0.5, 3), rng.choice([0, 0.05])
        A = np.array([[0, 1, 0, 0], [0, -friction, -a, 0], [0, 0, 0, 1], [0, friction, b, 0]])
        B = np.array([[0], [1], [0], [-rng.uniform(0.5, 2)]]) * rng.uniform(0.3, 3)
        return A, B, np.eye(4)[[0] if single else [[0, 2], [0, 1, 2, 3]][rng.integers(2)]]
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.1, 0.5) * (-1 if kind == "unstable" else 1)) * np.eye(n)
    speed = rng.uniform(0.5, 3)
    extra = {
        "integrating": [[0]],
        "double": [[0, 1], [0, 0]],
        "resonant": [[0, speed], [-speed, -rng.choice([0, 1e-3])]],
        "stiff": np.diag([1e-2, -1e2]) * speed,
        "decoupled": [[0.3 * speed]],
        "pade": [[rng.choice([0, 0.1, -0.1])]],
    }
    A = scipy.linalg.block_diag(A, *[extra[kind]] if kind in extra else [])
    B, C = rng.standard_normal((len(A), m)), rng.standard_normal((q, len(A)))
    if kind == "decoupled" and min(m, q) > 1:
        B[:n, 0] = B[n:, 1:] = C[0, :n] = C[1:, n:] = 0
    if kind == "pade":
        lags = [control.tf(*control.pade(rng.uniform(0.3, 2), int(rng.integers(1, 5)))) for _ in range(m)]
        delayed = control.ss(A, B, C, 0) * control.append(*(control.tf2ss(lag, method="scipy") for lag in lags))
        A, (scales, _) = scipy.linalg.matrix_balance(delayed.A, permute=False, separate=True)
        return A, delayed.B / scales[:, None], delayed.C * scales
    turn = np.linalg.qr(rng.standard_normal(A.shape))[0] if rng.random() < 0.5 else np.eye(len(A))
    return turn.T @ A @ turn, turn.T @ B, C @ turn


def sampled(plant, dt):
    return scipy.signal.cont2discrete((*plant, 0), dt)[:3]


def delayed(plant, steps):
    """With each input late by its number of steps."""
    A, B, C = plant
    chains = [(np.eye(k, k=-1), np.eye(k, 1), np.eye(k)[-1:]) for k in steps]
    F, G, H = (scipy.linalg.block_diag(*parts) for parts in zip(*chains, strict=True))
    joint = np.block([[A, B @ H], [np.zeros((len(F), len(A))), F]])
    return joint, np.vstack([0 * B, G]), np.pad(C, ((0, 0), (0, len(F))))


def through_scipy(plant, dt=0):
    """What control.tf gives without slycot."""
    A, B, C = plant
    columns = [scipy.signal.ss2tf(A, B, C, np.zeros((len(C), B.shape[1])), j) for j in range(B.shape[1])]
    return control.tf([[top[i] for top, _ in columns] for i in range(len(C))], [[d for _, d in columns]] * len(C), dt)


def through_control(plant, dt=0):
    return control.tf(control.ss(*plant, 0, dt))


def through_roots(plant, dt=0):
    with warnings.catch_warnings(action="ignore", category=scipy.signal.BadCoefficients):
        return scipy.signal.StateSpace(*plant, 0, **{"dt": dt} if dt else {}).to_zpk()


def through_eigenvalues(plant, dt=0):
    """A ZerosPolesGain that has never been coefficients."""
    A, B, C = plant
    rest, pace = bool(dt), dt or 1
    F, G = (A - rest * np.eye(len(A))) / pace, B / pace
    pencil = np.block([[F, G], [C, np.zeros((1, 1))]]), np.diag([1] * len(A) + [0])
    zeros, poles, point = scipy.linalg.eigvals(*pencil), np.linalg.eigvals(F), 0.7 + 1.3j
    zeros = zeros[np.abs(zeros) < 1e7]
    gain = (C @ np.linalg.solve(point * np.eye(len(A)) - F, G)).item() * np.prod(point - poles) / np.prod(point - zeros)
    gain = gain.real * pace ** (len(poles) - len(zeros))
    return scipy.signal.ZerosPolesGain(rest + pace * zeros, rest + pace * poles, gain, **{"dt": dt} if dt else {})


def entry_by_entry(matrix, change):
    rows, columns = range(matrix.noutputs), range(matrix.ninputs)
    return control.combine_tf([[change(matrix[i, j], i, j) for j in columns] for i in rows])


def in_units(matrix, time, inputs, outputs):
    """outputs G(s / time) inputs"""

    def change(entry, i, j):
        top, bottom = entry.num[0][0], entry.den[0][0]
        powers = time ** np.arange(len(bottom))
        return control.tf(top * powers[-len(top) :] * outputs[i] * inputs[j], bottom * powers, matrix.dt)

    return entry_by_entry(matrix, change)


def least_cost(A, B, C, dt):
    """Of state feedback with Q = C'C, R = I and X0 = B B', which no change of coordinates moves."""
    solve = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
    return np.trace(B.T @ solve(A, B, C.T @ C, np.eye(B.shape[1])) @ B)
