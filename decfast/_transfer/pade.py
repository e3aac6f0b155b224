"""The states that stand for a dead time."""

import functools

import numpy as np

from decfast._base.arrays import Array, frozen

# The entries of a line's matrix are zero or above 1, so a smaller one is rounding.
_ROUNDED = 1e-6


@functools.cache
def pade_line(order: int) -> tuple[Array, Array, Array]:
    """A, b and c for which 1 + c (s I - A)^-1 b is Pade's all-pass approximation of exp(-s), of an even order.

    exp(-s) = (1 - t) / (1 + t), and the continued fraction t = tanh(s / 2) = 1 / (2/s + 1 / (6/s + ...)) is a ladder
    in 1/s, whose matrix is the inverse of A. The result is balanced at any order: A + A' = -b b' = -c'c. At rest the
    first state equals the signal and the others are zero, and b and c are zero at that state.
    """
    rungs = 4 * np.arange(order) + 2.0
    ladder = np.diag((rungs[:-1] * rungs[1:]) ** -0.5, 1)
    ladder -= ladder.T
    ladder[0, 0] = -0.5
    A = np.asarray(np.linalg.inv(ladder), dtype=np.float64)
    A[np.abs(A) < _ROUNDED] = 0
    return frozen(A), frozen(-A[:, 0]), frozen(-A[0])
