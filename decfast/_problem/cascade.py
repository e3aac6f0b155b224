"""The plant of PID loops and its cost as a flow of signals without feedback, whose response is quick to compute.

It leads from the inputs u and the steps to the measurements y and to z, whose square is the stage cost. Between them
are nodes: the delay lines at the inputs, the plant's own states in Schur form, and the lines at the outputs.
Every array here has a first axis for the plants, and each plant gets the bits that it would get alone.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgebal, dgesv, dpstrf, zgees

from decfast._base.arrays import Array, without_repeats
from decfast._base.memory import ensure_fits
from decfast._problem import Problem
from decfast._problem.delays import line_lengths, line_starts, tap_factors
from decfast._problem.layout import Dynamics
from decfast._problem.lines import alike

Indices = NDArray[np.intp]

# A weight's directions with less than this share of its diagonal are rounding.
_NEGLIGIBLE = 1e-13
# The kinds of node, in their order: one that is left out, a line at an input, a state, and a line at an output.
_IDLE, _EARLY, _OWN, _LATE = range(4)


class Cascades(NamedTuple):
    """Of some members whose nodes are laid out alike. Where they have the same plant, it is held once."""

    #: Their numbers in the flattened batch.
    members: Indices
    #: From u, the steps and the nodes to the nodes, y and z. The poles are on the diagonal of the nodes' block.
    weights: NDArray[np.complex128]
    #: For each node, its delay above the order of its line. A state has zeros.
    lines: Array
    #: The lines that are in use, and the node of each.
    used: Indices
    places: Indices


class _Plants(NamedTuple):
    """On the plant's own states, and one more for each line."""

    A: Array
    B: Array
    loads: Array
    C: Array
    Q: Array
    R: Array
    lengths: Array  # of the lines, as a row


@np.errstate(all="ignore")  # nothing that overflows here is certified later
def cascades_of(problem: Problem) -> list[Cascades]:
    """Of a continuous problem without E or S. A member is left out if a line lies in a loop of its plant's own."""
    dynamics, plants, found = problem._dynamics, _plants_of(problem), []
    n = plants.A.shape[-1] - len(dynamics.delays)
    # The states that pad a plant to the size of the others in a list are joined to nothing.
    links = (plants.A != 0) & ~np.eye(plants.A.shape[-1], dtype=bool) | (plants.Q != 0)
    is_used = links.any(axis=1) | links.any(axis=2) | plants.B.any(axis=2) | plants.loads.any(axis=2)
    stages = np.full(is_used.shape, _OWN)
    stages[:, n:] = np.where(plants.A[:, n:, :n].any(axis=2), _LATE, _EARLY)
    stages[~(is_used | plants.C.any(axis=1))] = _IDLE
    for place, own in alike(stages):
        x, numbers = np.argsort(own, kind="stable")[own.count(_IDLE) :], np.arange(len(stages))[place]
        inner = slice(own.count(_EARLY), len(x) - own.count(_LATE))
        roots, ranks = _roots(plants.R[numbers], plants.Q[numbers[:, None, None], x[:, None], x])
        for part, (rank,) in alike(ranks):
            some = _Plants(*(matrices[numbers[part]] for matrices in plants))
            found.append(_cascades(numbers[part], some, x, inner, roots[part][:, :rank], dynamics))
    every = np.arange(math.prod(problem.batch_shape))
    return [one._replace(members=every) if len(stages) == 1 else one for one in found if len(one.members)]


def _plants_of(problem: Problem) -> _Plants:
    dynamics, statement = problem._dynamics, problem._statement
    m, starts = len(dynamics.setpoints), line_starts(statement)
    x = np.array([*range(starts[0]), *(start + 1 for start in starts[:-1])])
    A, B, C, Q, R = map(without_repeats, (problem.A, problem.B, problem.C, problem.Q, problem.R))
    through = B[..., :m] if problem.Bw is None or dynamics.loads_at_inputs else without_repeats(problem.Bw)
    lengths = line_lengths(statement)[..., None, :] if dynamics.delays else np.zeros((1, 0))
    plants = A[..., x[:, None], x], B[..., x, :m], through[..., x, :] * dynamics.loads, C[..., :m, x]
    every = *plants, Q[..., x[:, None], x], R[..., :m, :m], lengths
    if all(math.prod(M.shape[:-2]) == 1 for M in every):
        return _Plants(*(M.reshape(1, *M.shape[-2:]) for M in every))
    shape, count = problem.batch_shape, math.prod(problem.batch_shape)
    ensure_fits(128 * count * (len(x) + 2 * m + len(dynamics.loads)) ** 2, "this batch")
    return _Plants(*(np.broadcast_to(M, shape + M.shape[-2:]).reshape(count, *M.shape[-2:]) for M in every))


def _cascades(members: Indices, plants: _Plants, x: Indices, own: slice, root: Array, dynamics: Dynamics) -> Cascades:
    """With the states `x` as the nodes, of which the plant's are `own`."""
    m, count, n = len(dynamics.setpoints), len(x), own.stop - own.start
    inputs, y, z = 2 * m + len(dynamics.loads), slice(count, count + m), slice(count + m, None)
    whole = np.zeros((len(members), count + m + root.shape[1], inputs + count))
    nodes = whole[..., inputs:]
    whole[:, :count, :m], whole[:, :count, 2 * m : inputs] = plants.B[:, x], plants.loads[:, x]
    nodes[:, :count], nodes[:, y] = plants.A[:, x[:, None], x], plants.C[..., x]
    whole[:, z, :m], nodes[:, z] = root[..., :m], root[..., m:]

    # z is counted from its final value, where the lines are at rest: [[A, B], [C, 0]] (x, u) = (-load, r).
    at_rest = np.concatenate([whole[:, own], whole[:, y], whole[:, z]], axis=1)
    at_rest[:, n : n + m, m : 2 * m] = -np.diag(dynamics.setpoints)
    systems = np.concatenate([at_rest[..., :m], at_rest[..., inputs:][..., own]], axis=2)
    for final, system, steps in zip(whole[:, z, m:inputs], systems, at_rest[:, : n + m, m:inputs], strict=True):
        final[...] = system[n + m :] @ dgesv(system[: n + m], steps)[2]

    lines, places = np.zeros((len(members), 2, count)), np.array([*range(own.start), *range(own.stop, count)], np.intp)
    used = x[places] - (plants.A.shape[-1] - len(dynamics.delays))
    if len(used):
        lines[:, 0, places] = lengths = plants.lengths[:, 0, used]
        lines[:, 1, places] = orders = np.array(dynamics.delays)[used]
        driven, read = tap_factors(tuple(orders.tolist()))
        nodes[:, places, places] = 0
        whole[:, places] *= (lengths / driven)[..., None]
        nodes[..., places] /= read
    weights = _in_schur_form(whole, inputs, own)
    kept = ~np.triu(weights[:, :count, inputs:], 1).any(axis=(1, 2))
    return Cascades(members[kept], weights[kept], lines[kept], used, places)


def _roots(R: Array, Q: Array) -> tuple[Array, Indices]:
    """An F with F'F = diag(R, Q), which keeps their zeros where it can, and the rank: the rows of F that count."""
    m, size = R.shape[-1], R.shape[-1] + Q.shape[-1]
    W, roots, ranks = np.zeros((len(R), size, size)), np.zeros((len(R), size, size)), np.zeros((len(R), 1), np.intp)
    W[:, :m, :m], W[:, m:, m:] = R, Q
    sizes = np.sqrt(np.abs(W.diagonal(axis1=1, axis2=2)))[:, None]
    sizes[sizes == 0] = 1
    upper = ~np.tri(size, k=-1, dtype=bool)
    for k, scaled in enumerate(W / sizes / sizes.swapaxes(1, 2)):
        factor, pivots, ranks[k], _ = dpstrf(scaled, tol=_NEGLIGIBLE)
        roots[k][:, pivots - 1] = np.where(upper, factor, 0)
    return roots * sizes, ranks


def _in_schur_form(whole: Array, inputs: int, own: slice) -> NDArray[np.complex128]:
    """With the plant's own states balanced, and turned so that each reads only those before it."""
    weights = whole.astype(complex)
    nodes, blocks = weights[..., inputs:], whole[..., inputs:][:, own, own]
    T, Z, scales = np.empty(blocks.shape, complex), np.empty(blocks.shape, complex), np.empty((*blocks.shape[:2], 1))
    for k, block in enumerate(blocks):
        balanced, _, _, scales[k, :, 0], _ = dgebal(block, scale=1)
        T[k, ::-1, ::-1], _, _, Z[k, :, ::-1], _, _ = zgees(bool, balanced)
    weights[:, own] = np.ascontiguousarray((Z.conj() / scales).swapaxes(1, 2)) @ weights[:, own]
    nodes[..., own] = nodes[..., own] @ (scales * Z)
    nodes[:, own, own] = T
    return weights
