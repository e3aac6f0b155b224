"""A sparse problem as equations in one vector of unknowns: the states, then sums of them, then the inputs.

B K C or Cz' Q Cz would be dense where one signal reaches many states. So each input, and each measurement or weighted
output that adds up several states, is an unknown with an equation of its own. In continuous time

    N = [[shift E - A, 0, -B], [-C, I, 0], [0, -K, I]]    and    T = [E, 0, 0]

In discrete time E and [A, 0, B] change places, and the shift changes its sign.
"""

import functools
import math

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array, InvalidValueError
from decfast._problem.sparse import SparseProblem
from decfast._sparse.elimination import by_nearness
from decfast._sparse.matrices import (
    Indices,
    Sparse,
    compressed,
    diagonal,
    from_entries,
    links_of,
    rows_of,
    scaled,
    with_values,
)

# Of Osborne's iteration. The norm of a response needs the states' sizes only to within a factor of ten or so.
_BALANCING_SWEEPS = 16
# The curvature of the cost is a product of six of the fields' entries.
_RANGE = 1e50


def _require_range(problem: SparseProblem) -> None:
    for name in ("A", "B", "C", "Q", "R", "x0", "X0", "W", "Bw", "Cz", "E"):
        value = getattr(problem, name)
        largest = 0 if value is None else abs(value).max()
        if largest > _RANGE or (name != "A" and 0 < largest < 1 / _RANGE):
            raise InvalidValueError(
                f"the largest entry of {name} is {largest:.3g}, and the products in a SparseProblem's cost could leave "
                f"the range of float64; expected {1 / _RANGE:g} to {_RANGE:g}, so change its units"
            )


def _typical(values: Array) -> float:
    """The geometric mean of the positive ones, or 0."""
    positive = values[values > 0]
    return float(np.exp(np.log(positive).mean())) if positive.size else 0.0


def _balance(A: Sparse, variances: Array, weights: Array, rate: float) -> Array:
    """Sizes of the states in which each is driven as strongly as it drives, the disturbances and the cost included."""
    is_anchor = (variances > 0) & (weights > 0)
    squares = np.ones(len(weights))
    squares[is_anchor] = np.sqrt(variances[is_anchor] / weights[is_anchor])
    squares[~is_anchor] = _typical(squares[is_anchor]) or 1
    links = with_values(A, np.where(rows_of(A) == A.indices, 0, (A.data / rate) ** 2))
    for _ in range(_BALANCING_SWEEPS):
        disturbed, weighed = variances / squares, weights * squares
        driven = 1 + links @ squares / squares + disturbed / (_typical(disturbed) or 1)
        driving = 1 + links.T @ (1 / squares) * squares + weighed / (_typical(weighed) or 1)
        change = (driven / driving) ** 0.25  # half of Osborne's step, since all states take it at once
        squares *= change
        if 0.8 < change.min() <= change.max() < 1.25:
            break
    return np.sqrt(squares)


def _diagonal_of(left: Sparse, weight: Array) -> Array:
    """Roughly that of left diag(weight) left', which serves as a size."""
    return np.asarray(with_values(left, left.data**2) @ weight)


class Equations:
    """In balanced units, with E's diagonal made ones. `pattern` holds the entries of K, which are left open.

    Attributes
    ----------
    N0, N1, T
        N = N0 + shift N1, without K.
    gain_rows, gain_columns, gain_scales
        Entry e of K enters -N at this place, times this scale.
    M
        The stage cost's weight on the unknowns.
    Z, B
        A column for each disturbance and for each input, as a right-hand side.
    rate
        A typical speed of the plant, and `decay` the speed that the discount adds.
    """

    def __init__(self, problem: SparseProblem, pattern: Sparse) -> None:
        _require_range(problem)
        self.states, m = n, m = problem.B.shape
        self.is_continuous, self.pattern = problem.dt == 0, pattern
        self.decay = -math.log(problem.discount or 1) / 2
        covariance = problem.X0 if problem.W is None else problem.W
        is_diagonal = covariance is not None and covariance.nnz == np.count_nonzero(covariance.diagonal()) == n
        self.disturbs_each_state = is_diagonal and problem.Bw is None
        identity = diagonal(np.ones(n))
        E, Cz = (identity if M is None else M for M in (problem.E, problem.Cz))
        pivots = identity if problem._pivot_rows is None else identity[problem._pivot_rows]
        pivots = compressed(diagonal(1 / (pivots @ E).diagonal()) @ pivots)
        A, B, E, Z = (compressed(pivots @ M) for M in (problem.A, problem.B, E, _disturbances(problem)))

        R, weights = problem.R.diagonal(), _diagonal_of(compressed(Cz.T), problem.Q.diagonal())
        authority = _diagonal_of(B, np.divide(1, R, out=np.zeros(m), where=R > 0))
        # Loops of one or two links, and those through the cost, are free of the states' units.
        loops = _typical(np.asarray(abs(A * A.T).sum(axis=1)).ravel() + authority * weights)
        self.rate = (math.sqrt(loops) or _typical(abs(A.data)) or 1) if self.is_continuous else 1.0
        sizes = _balance(A, _diagonal_of(Z, np.ones(Z.shape[1])), weights, self.rate)
        A, E = (scaled(1 / sizes, M, sizes) for M in (A, E))
        B, Z = (scaled(1 / sizes, M, np.ones(M.shape[1])) for M in (B, Z))
        self.typical_weight, self.typical_authority = _typical(weights * sizes**2), _typical(authority / sizes**2)

        signals = compressed(sp.vstack([problem.C, Cz]) @ diagonal(sizes))
        is_sum = np.diff(signals.indptr) != 1
        sums, first = signals[np.flatnonzero(is_sum)], signals.indptr[:-1][~is_sum]
        places, scales = n - 1 + np.cumsum(is_sum), np.ones(len(is_sum))
        places[~is_sum], scales[~is_sum] = signals.indices[first], signals.data[first]
        self.size = size = n + sums.shape[0] + m
        self.gain_rows = size - m + rows_of(pattern)
        self.gain_columns, self.gain_scales = places[pattern.indices], scales[pattern.indices]

        q, inputs = problem.C.shape[0], np.arange(size - m, size)
        weighed = np.r_[places[q:], inputs]
        reading = from_entries(np.r_[scales[q:], np.ones(m)], np.arange(len(weighed)), weighed, (len(weighed), size))
        S = problem.S
        self.M = compressed(reading.T @ sp.bmat([[problem.Q, S], [None if S is None else S.T, problem.R]]) @ reading)
        self.R, self.Z, self.B = R, self._placed(Z, columns=Z.shape[1]), self._placed(B, columns=m)

        moving, E = self._placed(A) + self._placed(B, 0, size - m), self._placed(E)
        definitions = diagonal(1.0 * (np.arange(size) >= n)) - self._placed(sums, n)
        self.N0 = compressed(definitions + (-moving if self.is_continuous else E))
        self.T = compressed(E if self.is_continuous else moving)
        self.N1 = self.T if self.is_continuous else compressed(-self.T)

    def _placed(self, block: Sparse, row: int = 0, column: int = 0, columns: int | None = None) -> Sparse:
        shape = (self.size, self.size if columns is None else columns)
        return from_entries(block.data, rows_of(block) + row, block.indices + column, shape)

    @functools.cached_property
    def gain_pattern(self) -> Sparse:
        return from_entries(1.0, self.gain_rows, self.gain_columns, (self.size, self.size))

    @functools.cached_property
    def links(self) -> Sparse:
        """Which unknowns act on each other directly."""
        return links_of(self.N0, self.T, self.gain_pattern)

    @functools.cached_property
    def by_nearness(self) -> Indices:
        return by_nearness(self.links)

    @functools.cached_property
    def no_weight(self) -> Sparse:
        return diagonal(np.zeros(self.size))

    @functools.cached_property
    def each_state(self) -> Sparse:
        """A column for each state, as a right-hand side."""
        return self._placed(diagonal(np.ones(self.states)), columns=self.states)


def _disturbances(problem: SparseProblem) -> Sparse:
    """The right-hand sides whose responses add up to the cost."""
    if problem.W is None and problem.x0 is not None:
        root = compressed(problem.x0[:, None])
    else:
        root = problem._root_of_X0 if problem.W is None else problem._root_of_W
    if problem.Bw is not None:
        root = problem.Bw @ root
    elif problem.W is None and problem.E is not None:
        root = problem.E @ root
    root = compressed(root.copy())
    root.eliminate_zeros()
    return compressed(root[:, np.unique(root.indices)])
