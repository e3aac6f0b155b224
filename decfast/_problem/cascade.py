"""The plant of PID loops and its cost as a flow of signals without feedback, whose response is quick to compute.

It leads from the inputs u and the steps to the measurements y and to z, whose square is the stage cost. Between them
are nodes: the delay lines at the inputs, the plant's own states in Schur form, and the lines at the outputs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgebal, dgesv, dpstrf, zgees

from decfast._base.arrays import Array
from decfast._problem import Problem
from decfast._problem.delays import line_lengths, line_starts, tap_factors

# A weight's directions with less than this share of its diagonal are rounding.
_NEGLIGIBLE = 1e-13


class Cascade(NamedTuple):
    #: From u, the steps and the nodes to the nodes, y and z. The poles are on the diagonal of the nodes' block.
    weights: NDArray[np.complex128]
    #: For each node, its delay above the order of its line. A state has zeros.
    lines: Array
    #: The node of each line.
    places: NDArray[np.intp]


@np.errstate(all="ignore")  # nothing that overflows here is certified later
def cascade_of(problem: Problem) -> Cascade | None:
    """Of one continuous problem without E or S. None if a line lies in a loop of the plant's own."""
    dynamics, statement, A, B = problem._dynamics, problem._statement, problem.A, problem.B
    m, starts = len(dynamics.setpoints), line_starts(statement)
    n, taps = starts[0], np.array(starts[:-1], dtype=np.intp) + 1
    is_late = A[taps, :n].any(axis=1)
    x = np.concatenate([taps[~is_late], np.arange(n), taps[is_late]])
    count, first, places = len(x), len(taps) - np.count_nonzero(is_late), np.argsort(x)[n:]
    through = B[:, :m] if problem.Bw is None or dynamics.loads_at_inputs else problem.Bw
    root, inputs = _root(problem.R[:m, :m], problem.Q[x[:, None], x]), 2 * m + through.shape[1]

    whole = np.zeros((count + m + len(root), inputs + count))
    nodes, own, y, z = whole[:, inputs:], slice(first, first + n), slice(count, count + m), slice(count + m, None)
    whole[:count, :m], whole[:count, 2 * m : inputs] = B[x, :m], through[x] * dynamics.loads
    nodes[:count], nodes[y], whole[z, :m], nodes[z] = A[x[:, None], x], problem.C[:m, x], root[:, :m], root[:, m:]

    # z is counted from its final value, where the lines are at rest: [[A, B], [C, 0]] (x, u) = (-load, r).
    at_rest = np.concatenate([whole[own], whole[y], whole[z]])
    np.fill_diagonal(at_rest[n : n + m, m:], np.negative(dynamics.setpoints))
    system = np.concatenate([at_rest[:, :m], at_rest[:, inputs:][:, own]], axis=1)
    whole[z, m:inputs] = system[n + m :] @ dgesv(system[: n + m], at_rest[: n + m, m:inputs])[2]

    lines = np.zeros((2, count))
    if dynamics.delays:
        lines[:, places] = lengths, orders = line_lengths(statement), dynamics.delays
        driven, read = tap_factors(orders)
        nodes[places, places] = 0
        whole[places] *= (lengths / driven)[:, None]
        nodes[:, places] /= read
    weights = _in_schur_form(whole, inputs, own)
    return None if np.triu(weights[:count, inputs:], 1).any() else Cascade(weights, lines, places)


def _root(R: Array, Q: Array) -> Array:
    """An F of full rank with F'F = diag(R, Q), which keeps their zeros where it can."""
    m = len(R)
    W = np.zeros((m + len(Q),) * 2)
    W[:m, :m], W[m:, m:] = R, Q
    sizes = np.sqrt(np.abs(W.diagonal()))
    sizes[sizes == 0] = 1
    factor, pivots, rank, _ = dpstrf(W / sizes / sizes[:, None], tol=_NEGLIGIBLE)
    return np.asarray(np.triu(factor[:rank])[:, np.argsort(pivots)] * sizes)


def _in_schur_form(whole: Array, inputs: int, own: slice) -> NDArray[np.complex128]:
    """With the plant's own states balanced, and turned so that each reads only those before it."""
    balanced, _, _, scales, _ = dgebal(whole[:, inputs:][own, own], scale=1)
    T, _, _, Z, _, _ = zgees(bool, balanced)
    weights = whole.astype(complex)
    nodes, Z = weights[:, inputs:], Z[:, ::-1]
    weights[own] = (Z.conj().T / scales) @ weights[own]
    nodes[:, own] = nodes[:, own] @ (scales[:, None] * Z)
    nodes[own, own] = T[::-1, ::-1]
    return weights
