"""The method for networks with its arithmetic in plain SciPy.

Only the factors and the responses are replaced. So the peer takes the same steps to the same accuracy, and is given
decfast's ordering, colours and preconditioner for nothing: what it loses, it loses to compilation.
"""

import contextlib
import functools
import math
from unittest import mock

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from decfast._network.loop import Loop, Steps, coefficients
from decfast._network.packs import Ending, Packs, Response

# Blocks of 8, 16, 32 and 64 columns were tried. Wider ones leave the cache, and narrower ones pay more for each call.
COLUMNS_AT_ONCE = 16
TURNS_TO_WAIT, MOST_GROWTH = 16, 1e24


class Substitution:
    """N^-1 for the plant's own steps, where N = I - G and G G = 0 or G G G = 0."""

    def __init__(self, N):
        G = sp.csr_array(sp.identity(N.shape[0]) - N)
        G.eliminate_zeros()
        self.rows = np.flatnonzero(np.diff(G.indptr))
        self.G = (G + G @ G)[self.rows]
        self.Gt = sp.csr_array(self.G.T)

    def solve(self, W, trans="N"):
        if trans == "T":
            return W + self.Gt @ W[self.rows]
        V = W.copy()
        V[self.rows] += self.G @ W
        return V


def steps(loop, rates, decay, _pulse):
    shifts, keep, push, weight = coefficients(loop.equations, rates, decay)
    N0 = loop.N0.copy()

    @functools.cache
    def factors(rung):
        if not loop.is_shifted and N0.nnz == np.count_nonzero(
            N0.indices <= np.repeat(range(N0.shape[0]), np.diff(N0.indptr))
        ):
            return Substitution(N0)
        N = sp.csc_array(N0 + shifts[rung] * loop.N1)
        return splu(N, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True, "Equil": False})

    return Steps(rates, keep, push, weight, factors, 1.0)


def forward(loop, weight, steps, W, limits, tape):
    rungs = len(steps.rates)
    last_cost, last_fall, last_step, uses, found = (
        np.zeros(rungs),
        np.zeros(rungs),
        np.full(rungs, -1),
        *np.zeros((2, rungs)),
    )
    costs, ending = np.zeros(W.shape[1]), Ending.SLOW
    size = first_size = marked_size = np.vdot(W, W)
    cost = marked_cost = cost_per_size = 0.0
    sees_all = len(weight.observed) == len(W)
    for step in range(limits.steps):
        merit = last_fall / first_size + (last_cost / cost if cost > 0 else 0)
        k = rungs - 1 - np.argmax((-last_step if step < rungs or step % TURNS_TO_WAIT == 0 else merit)[::-1])
        V = np.ascontiguousarray(steps.factors(k).solve(W))
        seen = V if sees_all else V[weight.observed]
        new = loop.T @ V
        new *= steps.push[k]
        if steps.keep[k]:
            new -= W if steps.keep[k] == 1 else steps.keep[k] * W
        added = steps.weight[k] * np.einsum("ij,ij->j", seen, weight.M @ seen)
        new_size, overlap, W = np.vdot(new, new), np.vdot(new, W), new
        if tape is not None:
            tape.append((k, seen))
        costs += added
        last_cost[k], last_fall[k], last_step[k], cost = added.sum(), abs(size - new_size), step, costs.sum()
        if not (cost <= limits.ceiling * math.ceil(len(costs) / 8) and new_size <= MOST_GROWTH * first_size):
            ending = Ending.GREW
            break
        apart, together = (max(new_size + size + sign * 2 * overlap, 2e-16 * size) for sign in (-1, 1))
        uses[k], found[k], size = uses[k] + 1, found[k] + math.log(apart / together) / 2, new_size
        if size <= marked_size / 4:
            cost_per_size, marked_size, marked_cost = (cost - marked_cost) / (marked_size - size), size, cost
        left = size * cost_per_size + last_cost[0] * (size / last_fall[0] if size < last_fall[0] else 1)
        if size <= limits.tol * first_size and uses[0] and left <= limits.tol * cost:
            ending = Ending.SETTLED
            break
    return ending, np.pad(costs, (0, -len(costs) % 8)), step + 1, uses, found


def backward(loop, weight, steps, tape, pairs):
    gradient, moments = np.zeros(weight.gains.shape[1]), np.zeros(pairs.shape[1])
    adjoint = np.zeros((loop.T.shape[0], tape[0][1].shape[1]))
    while tape:
        k, V = tape.pop()
        P = loop.Tt @ adjoint
        P *= steps.push[k]
        P += weight.spread @ (V if steps.weight[k] == 1 else steps.weight[k] * V)
        P = np.ascontiguousarray(steps.factors(k).solve(P, "T"))
        adjoint = P - steps.keep[k] * adjoint if steps.keep[k] else P
        gradient += np.einsum("ij,ij->i", P.take(weight.gains[0], 0), V.take(weight.gains[1], 0))
        if pairs.size:
            moments += steps.weight[k] * np.einsum("ij,ij->i", V.take(pairs[0], 0), V.take(pairs[1], 0))
    return gradient, moments, adjoint


def respond(packs, loop, weight, steps, columns, limits, pairs):
    total = None
    for first in range(0, columns.shape[0], COLUMNS_AT_ONCE):
        tape, derivatives = None if pairs is None else [], np.zeros((2, 0))
        W = columns[first : first + COLUMNS_AT_ONCE].T.toarray(order="C")
        results = forward(loop, weight, steps, W, limits, tape)
        if results[0] != Ending.SETTLED:
            return Response(*results, *derivatives)
        if tape:
            *derivatives, packs.adjoint = backward(loop, weight, steps, tape, pairs)
        response = Response(*results, *derivatives)
        total = response if total is None else total.plus(response)
    return total


@contextlib.contextmanager
def in_scipy():
    """Within this, decfast's own calls run on the peer."""
    with (
        mock.patch.object(Loop, "steps", steps),
        mock.patch.object(Packs, "respond", respond),
        mock.patch.object(Packs, "cost_to_go", lambda packs, loop: packs.adjoint[loop.position]),
    ):
        yield
