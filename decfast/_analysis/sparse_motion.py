"""How a network's closed loop moves, E dx/dt or E x(k+1) = F x + g with F = A + B K C. States are columns."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array, InvalidValueError
from decfast._problem.sparse import SparseProblem
from decfast._sparse.elimination import for_least_fill
from decfast._sparse.matrices import Indices, Sparse, compressed, diagonal, links_of, with_values

# Of Pade's approximant of exp, whose order is twice this. An odd one tends to -1, so that a mode which is far too fast
# for a step shows as a change of sign.
_DEGREE = 5
# The error of a step, beside each state. The looser is taken where rounding keeps it from falling.
_ERROR, _ROUNDING = 1e-10, 1e-6
# Enough for a mode that turns by thousands of radians in a step, or that decays at about its square in one.
_MOST_SUBSTEPS = 3000
# B K C is formed while it has at most this many times the entries of the loop's own matrices.
_MOST_GROWTH = 4
# A rough response takes one factorization for each length of step. Its error is beside the whole state.
_ROUGH_DEGREE, _ROUGH_ERROR = 2, 3e-3
# After so many steps, it tries one that is so much longer.
_STRIDE, _LONGER = 12, 4
_POWER_ITERATIONS = 12
# Growth by more than this is no transient.
_RUNAWAY = 1e8


class ClosedLoop:
    def __init__(self, problem: SparseProblem, K: Sparse) -> None:
        self.problem, self.K = problem, K
        self.states = problem.A.shape[0]
        self.E = diagonal(np.ones(self.states)) if problem.E is None else problem.E

    def times(self, x: Array) -> Array:
        """F x"""
        Fx: Array = self.problem.A @ x + self.problem.B @ (self.K @ (self.problem.C @ x))
        return Fx

    def disturbance(self, name: str) -> Sparse:
        """Z with Z Z' = X0 or W, through any Bw."""
        root = self.problem._root_of_W if name == "W" else self.problem._root_of_X0
        return root if self.problem.Bw is None else self.problem.Bw @ root

    def initial_states(self, rng: np.random.Generator | None, count: int) -> Array:
        """The problem's x0, or so many draws from its X0. Through Bw, each is an impulse."""
        x0, Bw = self.problem.x0, self.problem.Bw
        if x0 is None:
            start = draw(np.random.default_rng(rng), self.disturbance("X0"), count)
        else:
            start = x0[:, None] if Bw is None else Bw @ x0[:, None]
        return start if Bw is None else self.without_E(start)

    @cached_property
    def without_E(self) -> Callable[[Array], Array]:
        """E^-1 times"""
        if self.problem.E is None:
            return lambda x: x
        return _inverse(self.E, *self._ordered("E", self.E))

    def resolvent(self, s: complex) -> Callable[[Array], Array]:
        """(s E - F)^-1 times"""
        N0, N1, rows, columns = self._pencil
        return _inverse(N0 + s * N1, rows, columns)

    @cached_property
    def _pencil(self) -> tuple[Sparse, Sparse, Indices, Indices]:
        """Where B K C would fill in, as with an input that drives every state, u and y are unknowns beside x."""
        A, B, C, K, E = self.problem.A, self.problem.B, self.problem.C, self.K, self.E
        paths = (with_values(B, 1) @ (with_values(K, 1) @ np.diff(C.indptr))).sum()
        if paths <= _MOST_GROWTH * sum(M.nnz for M in (A, B, C, K)):
            N0, N1 = -(A + B @ (K @ C)), E
        else:
            m, q = K.shape
            N0 = sp.bmat([[-A, -B, None], [None, sp.identity(m), -K], [-C, None, sp.identity(q)]], format="csr")
            N1 = sp.block_diag([E, sp.csr_array((m + q, m + q))], format="csr")
        return N0, N1, *self._ordered("the closed loop", N0, N1)

    def _ordered(self, what: str, *matrices: Sparse) -> tuple[Indices, Indices]:
        """The rows and the columns in the order of their elimination, once the factors are known to fit."""
        rows = np.arange(matrices[0].shape[0], dtype=np.intc)
        if self.problem._pivot_rows is not None:
            rows[: self.states] = self.problem._pivot_rows
        links = links_of(*(compressed(M[rows]) for M in matrices))
        order = for_least_fill(links, what)
        return rows[order], order


def draw(rng: np.random.Generator, root: Sparse, count: int) -> Array:
    drawn: Array = root @ rng.standard_normal((root.shape[1], count))
    return drawn


def _inverse(N: Sparse, rows: Indices, columns: Indices) -> Callable[[Array], Array]:
    """A leading block of N^-1. Nothing is pivoted, since a hub's row taken early would fill the factors."""
    from scipy.sparse.linalg import splu

    factors = splu(sp.csc_matrix(N[rows][:, columns]), "NATURAL", 0, options={"SymmetricMode": True})
    places = np.argsort(columns)

    def solve(right: Array) -> Array:
        whole = np.zeros((len(rows), right.shape[1]), N.dtype)
        whole[: len(right)] = right
        return factors.solve(whole[rows])[places[: len(right)]]

    return solve


def _pade_poles(degree: int) -> list[Any]:
    """One of each conjugate pair, and any real one as a float."""
    roots = np.roots([(-1) ** k * math.perm(2 * degree - k, degree) / math.factorial(k) for k in range(degree, -1, -1)])
    return [root if root.imag else root.real for root in roots if root.imag >= 0]


class Flow:
    """A step of a continuous loop, in substeps of Pade's approximant: a factor (s* + G)(s - G)^-1 for each pole s.

    Here G = E^-1 F. Such a factor r leaves P - r P r' of the steady covariance P to the noise, and that has a square
    root in closed form. So the noise needs no steps of its own, and no matrix of its covariance.
    """

    def __init__(self, loop: ClosedLoop, step: float, substeps: int = 1, degree: int = _DEGREE) -> None:
        self._loop, self.step, self.substeps = loop, step, substeps
        self._factors = [(s, loop.resolvent(s)) for s in (pole * (substeps / step) for pole in _pade_poles(degree))]

    def advance(self, x: Array, held: Any = 0, noise: Callable[[], Array] | None = None) -> Array:
        """`held` is g, and `noise` draws a vector whose covariance is the intensity."""
        for _, (s, resolvent) in itertools.product(range(self.substeps), self._factors):
            slope, a = self._loop.times(x) + held, s.real
            if s.imag:  # with its conjugate
                kick = 2 * math.sqrt(a) * (abs(s) * noise() + s * noise()) if noise else 0
                x = x - resolvent(4 * a * slope + kick).imag / s.imag
            else:
                x = x + resolvent(2 * slope + (math.sqrt(2 * a) * noise() if noise else 0))
        return x


def accurate_flow(loop: ClosedLoop, step: float) -> Flow:
    """The one with the fewest substeps that agrees with a finer one on random states, which hold every mode."""
    probes, last = np.random.default_rng(0).standard_normal((loop.states, 2)), math.inf
    try:
        flow = Flow(loop, step)
        moved = flow.advance(probes)
        is_within_reach = step * _fastest_rate(loop) < _MOST_SUBSTEPS**2
        while is_within_reach and flow.substeps < _MOST_SUBSTEPS and np.isfinite(moved).all():
            finer = Flow(loop, step, 2 * flow.substeps + 1 - flow.substeps % 2)  # odd and even by turns
            better = finer.advance(probes)
            error = (abs(moved - better) / (1 + abs(better).max(axis=1, keepdims=True))).max()
            if error <= _ERROR or last / 2 <= error <= _ROUNDING:
                return flow
            flow, moved, last = finer, better, error
    except RuntimeError:  # SuperLU's, for a pivot that is zero or not finite
        pass
    raise InvalidValueError(
        f"duration / steps is {step:g}, and the loop cannot be followed over such a step; "
        "expected a shorter duration, or more steps"
    )


def steady_steps(loop: ClosedLoop, flow: Flow, x: Array, held: Array) -> Iterator[Array]:
    """The states under a constant g. Nothing stirs the fast modes again, so once they have died one substep does."""
    whole, size = Flow(loop, flow.step) if flow.substeps > 1 else flow, abs(x)
    for k in itertools.count(1):
        before, x = x, flow.advance(x, held)
        size = np.maximum(size, abs(x))
        if flow is not whole and k.bit_count() == 1:
            allowed = _ERROR * size + np.finfo(float).eps * size.max(axis=0)
            flow = whole if (abs(whole.advance(before, held) - x) <= allowed).all() else flow
        yield x


def _fastest_rate(loop: ClosedLoop) -> float:
    """About the largest modulus of a pole. The mean over several powers is hardly moved by the states' units."""
    x, logarithms = np.random.default_rng(0).standard_normal((loop.states, 1)), []
    for _ in range(2 * _POWER_ITERATIONS):
        x = loop.without_E(loop.times(x))
        if not 0 < (size := abs(x).max()) < math.inf:
            return 1.0
        x /= size
        logarithms.append(math.log(size))
    return math.exp(np.mean(logarithms[_POWER_ITERATIONS:]))


def free_response(loop: ClosedLoop, x: Array) -> Iterator[tuple[float, float]]:
    """The time and the norm of x, without end. In continuous time it is rough, and its steps grow as fast modes die."""
    t, flow, longer = 0.0, None if loop.problem.dt else Flow(loop, 1 / _fastest_rate(loop), 1, _ROUGH_DEGREE), None
    for k in itertools.count():
        yield t, float(np.linalg.norm(x))
        if flow is None:
            t, x = t + loop.problem.dt, loop.without_E(loop.times(x))
            continue
        if k % _STRIDE == _STRIDE - _LONGER:
            longer = longer or Flow(loop, _LONGER * flow.step, 1, _ROUGH_DEGREE)
            leap = longer.advance(x)
        t, x = t + flow.step, flow.advance(x)
        if longer and k % _STRIDE == _STRIDE - 1 and np.linalg.norm(leap - x) <= _ROUGH_ERROR * np.linalg.norm(x):
            flow, longer = longer, None


def settle(loop: ClosedLoop, x: Array, factor: float, most_steps: int) -> Array:
    """The rows (t, norm) of the free response, until it has shrunk by this factor or plainly grows."""
    rows: list[tuple[float, float]] = []
    for row in itertools.islice(free_response(loop, x), most_steps + 1):
        rows.append(row)
        if not rows[0][1] / factor < row[1] < rows[0][1] * _RUNAWAY:
            break
    return np.array(rows)
