"""SciPy's SLSQP on Parseval's formula with exact delays: scaled gains, exact gradients, and a coarse grid."""

import numpy as np
from exact_delays import ExactLoop
from scipy.optimize import Bounds, minimize

# A coarse grid, which still keeps each raced case within 1% of its cost and its Ms.
PER_DECADE, BEYOND = 40, 100
# Parseval's formula is finite for an unstable loop too, so a round may change a gain by no more than this logarithm.
MOVE_LIMIT, MOST_ROUNDS = 1.0, 10


def cautious_start(loop, terms):
    """Loops with the signs of the steady gain's inverse, slowed until they are stable and keep the limit."""
    case, own = loop.case, np.abs(np.diagonal(loop.G, axis1=1, axis2=2))
    signs = np.sign(loop.steady.diagonal().real)
    best = np.inf, None
    for k in range(0, len(loop.w), PER_DECADE // 3):
        gains = signs / own[k] * np.array([[0.2], [0.1 * loop.w[k]], [0.03 / loop.w[k] * (terms > 2)]])
        if loop.is_stable(gains):
            cost, sensitivity = loop.measure(gains)
            if sensitivity.max() <= case["sensitivity"] and cost < best[0]:
                best = cost, gains
    return best


def tune(case):
    """The rows Kp, Ki and Kd. The variables are logarithms, which keeps their signs."""
    loop, terms = ExactLoop(case, PER_DECADE, BEYOND), 3 if case["derivative_filter"] else 2
    (first, start), cache = cautious_start(loop, terms), {}

    def at(x):
        if x.tobytes() not in cache:
            gains = start.copy()
            gains[:terms] *= np.exp(x).reshape(terms, -1)
            cache.clear()
            cache[x.tobytes()] = (gains, *linearize(loop, gains, terms))
        return cache[x.tobytes()]

    x = np.zeros(terms * start.shape[1])
    limit = {"type": "ineq", "fun": lambda x: case["sensitivity"] - at(x)[3], "jac": lambda x: -at(x)[4]}
    for _ in range(MOST_ROUNDS):
        found = minimize(
            lambda x: (np.log(at(x)[1] / first), at(x)[2] / at(x)[1]),
            x,
            jac=True,
            method="SLSQP",
            bounds=Bounds(x - MOVE_LIMIT, x + MOVE_LIMIT),
            constraints=limit,
            options={"ftol": 1e-6, "maxiter": 200},
        )
        moved, x = np.abs(found.x - x).max(), found.x
        if moved < 0.99 * MOVE_LIMIT:
            break
    return at(x)[0]


def linearize(loop, gains, terms):
    """The cost and |S_ii| at each frequency, each with its gradient in the logarithms of the gains."""
    case, m = loop.case, gains.shape[1]
    S = np.linalg.inv(loop.difference(gains))
    GS, (y, u, driven) = loop.G @ S, loop.deviations(gains, S)
    Qy, Ru = case["Q"][:, None] * y.conj(), case["R"][:, None] * u.conj()
    cost = loop.weights @ (Qy * y + Ru * u).real.sum(axis=(1, 2)) / np.pi
    # A change in loop j's gain adds that much of its r - y, or for Kd of its -y, to input j.
    adjoint = (GS.swapaxes(1, 2) @ Qy + S.swapaxes(1, 2) @ Ru) / loop.s[:, None, None]
    on_y = -(adjoint * (loop.G @ driven)).sum(axis=2)
    on_error = on_y + np.diagonal(adjoint, axis1=1, axis2=2) * case["setpoints"]
    scaled = loop.terms[:, :terms, None] * gains[:terms]
    slopes = scaled * np.stack([on_error, on_error, on_y][:terms], axis=1)
    gradient = 2 * loop.weights @ slopes.real.reshape(len(S), -1) / np.pi
    own = np.diagonal(S, axis1=1, axis2=2)
    moved = -(own.conj() / np.abs(own))[:, :, None] * S * GS.swapaxes(1, 2)
    jacobian = (moved[:, :, None] * scaled[:, None]).real.reshape(-1, terms * m)
    return cost, gradient, np.abs(own).ravel(), jacobian
