"""The least H-infinity norm by BFGS on the norm itself, with a weak Wolfe line search (Lewis and Overton).

The norm is SLICOT's, through slycot. An unstable start is first stabilized by the same method on the largest real part
of a pole. Plants are continuous, and a case holds their blocks by name.
"""

import numpy as np
import scipy.linalg
import slycot

MOST_ITERATIONS, MOST_TRIALS = 1000, 40
ARMIJO, WOLFE = 1e-4, 0.5
# A descent ends once ten iterations have gained less than this share, which is about where decfast's does.
STALLED = 1e-6


def closed_loop(case, K):
    BK, DK = case["B"] @ K, case["Dzu"] @ K
    return (
        case["A"] + BK @ case["C"],
        case["Bw"] + BK @ case["Dyw"],
        case["Cz"] + DK @ case["C"],
        case["Dzw"] + DK @ case["Dyw"],
    )


def abscissa(case, K):
    poles, left, right = scipy.linalg.eig(closed_loop(case, K)[0], left=True)
    k = poles.real.argmax()
    u, v = left[:, k].conj(), right[:, k]
    return poles[k].real, (np.outer(u @ case["B"], case["C"] @ v) / (u @ v)).real


def norm(case, K):
    """With its gradient, from the singular vectors at the peak."""
    F, B, C, D = closed_loop(case, K)
    n = len(F)
    if not np.isfinite(F).all() or np.linalg.eigvals(F).real.max() >= 0:
        return np.inf, None
    try:
        peak, frequency = slycot.ab13dd("C", "I", "S", "D", n, B.shape[1], len(C), F, np.eye(n), B, C, D, 1e-8)
    except slycot.exceptions.SlycotError:
        return np.inf, None
    resolvent = np.linalg.inv(1j * frequency * np.eye(n) - F) if np.isfinite(frequency) else np.zeros((n, n))
    U, _, Vh = np.linalg.svd(D + C @ resolvent @ B, full_matrices=False)
    left = U[:, 0].conj() @ (case["Dzu"] + C @ resolvent @ case["B"])
    right = (case["Dyw"] + case["C"] @ resolvent @ B) @ Vh[0].conj()
    return peak, np.outer(left, right).real


def line_search(function, x, value, gradient, direction):
    low, high, t, slope, found = 0, np.inf, 1, gradient @ direction, None
    for _ in range(MOST_TRIALS):
        new, new_gradient = function(x + t * direction)
        if not new < value + ARMIJO * t * slope:
            high = t
        else:
            low, found = t, (t * direction, new, new_gradient)
            if new_gradient @ direction > WOLFE * slope:
                break
        t = 2 * t if np.isinf(high) else (low + high) / 2
    return found


def bfgs(function, x, enough=-np.inf):
    value, gradient = function(x)
    if gradient is None or not gradient.any():
        return x, value
    H, values = np.eye(len(x)) / np.linalg.norm(gradient), [value]
    while len(values) <= MOST_ITERATIONS and value >= enough:
        if (found := line_search(function, x, value, gradient, -H @ gradient)) is None:
            break
        s, value, new_gradient = found
        x, y, gradient = x + s, new_gradient - gradient, new_gradient
        values.append(value)
        if not s @ y > 0 or (len(values) > 10 and values[-11] - value < STALLED * abs(value)):
            break
        V = np.eye(len(x)) - np.outer(s, y) / (s @ y)
        H = V @ H @ V.T + np.outer(s, s) / (s @ y)
    return x, value


def solve(case, starts):
    """The least norm from so many starts: zero, and then random gains."""
    free, rng, best = case["structure"].astype(bool), np.random.default_rng(0), np.inf

    def on_pattern(function):
        def evaluate(x):
            K = np.zeros(free.shape)
            K[free] = x
            value, gradient = function(case, K)
            return value, None if gradient is None else gradient[free]

        return evaluate

    for start in range(starts):
        with np.errstate(all="ignore"):
            x, growth = bfgs(on_pattern(abscissa), rng.standard_normal(free.sum()) * bool(start), enough=-1e-6)
            best = min(best, bfgs(on_pattern(norm), x)[1]) if growth < 0 else best
    return best
