"""The equations in the order that the kernels take them, and their factors for one gain and a ladder of rates."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array
from decfast._network.equations import Equations
from decfast._running.pool import Pulse
from decfast._sparse.elimination import Factors, analyse, permuted, substitution
from decfast._sparse.matrices import Indices, Sparse, compressed, rows_of, with_values

# A pivot whose terms cancel by more than this may have met a zero by chance, so another rate is tried in its place.
_SUSPECT = 1e5
_NUDGES = (1.13, 0.83)


class Steps(NamedTuple):
    """For each rate, the step of network/adi.pyx."""

    rates: Array
    keep: Array
    push: Array
    weight: Array
    factors: Factors
    cancellation: float


class Weight(NamedTuple):
    """A stage cost among the unknowns that it weighs or that the gain reads. Only those are recorded."""

    observed: Indices
    M: Sparse
    spread: Sparse  # M, with a row for every unknown
    recorded: Indices  # the place among the observed of each unknown of the equations
    gains: Indices  # the row of each entry of K in N, and the place among the observed of what it reads


def coefficients(equations: Equations, rates: Array, decay: float) -> tuple[Array, Array, Array, Array]:
    """The shift of N, and a step's keep, push and weight, for the plant with all modes faster by `decay`."""
    if equations.is_continuous:
        return rates + decay, np.ones_like(rates), 2 * rates, 2 * rates
    # The rates are those of Cayley's transform. At the rate 1, a step is one of the plant itself.
    keep, weight, slowing = (1 - rates) / (1 + rates), 4 * rates / (1 + rates) ** 2, math.exp(-decay)
    return slowing * keep, keep, slowing * weight, weight


class Loop:
    """Unless it `is_shifted`, a discrete loop takes the plant's own steps, which need no factors but E's."""

    def __init__(self, equations: Equations, is_shifted: bool, pulse: Pulse) -> None:
        self.equations, self.is_shifted = equations, is_shifted
        n, size = equations.states, equations.size
        N1 = equations.N1 if is_shifted else compressed(sp.csr_array((size, size)))
        pattern = compressed(with_values(equations.N0, 1) + with_values(N1, 1) + equations.gain_pattern)
        if is_shifted or pattern.indptr[n] > n:
            order, self.elimination = analyse(pattern, "this network", pulse)
        else:  # neighbours stay near in memory, and each unknown follows those that define it
            order = equations.by_nearness
            order = order[np.argsort(np.digitize(order, [n, size - len(equations.R)]), kind="stable")]
            self.elimination = substitution(permuted(pattern, order))
        self.position = np.argsort(order).astype(np.intc)
        self._order = order
        self.N1, self.T = permuted(N1, order), permuted(equations.T, order)
        self.Tt = compressed(self.T.T)
        # A step's multiply-adds for each column. Each of its passes over the unknowns takes as long as a few more.
        self.work = self.elimination.entries + self.T.nnz + equations.M.nnz + 8 * size

        rows = self.position[np.r_[rows_of(equations.N0), equations.gain_rows]]
        columns = self.position[np.r_[equations.N0.indices, equations.gain_columns]]
        by_row = np.argsort(rows, kind="stable")
        values = np.r_[equations.N0.data, np.zeros(len(equations.gain_rows))]
        starts = np.r_[0, np.cumsum(np.bincount(rows, minlength=size))]
        self.N0 = compressed(sp.csr_array((values[by_row], columns[by_row], starts), shape=(size, size)))
        self._gain_entries = np.argsort(by_row)[equations.N0.nnz :]

    def weight(self, M: Sparse) -> Weight:
        M, reads = permuted(M, self._order), self.position[self.equations.gain_columns]
        is_observed = np.diff(M.indptr) > 0
        is_observed[reads] = True
        observed, place = np.flatnonzero(is_observed).astype(np.intc), np.cumsum(is_observed, dtype=np.intc) - 1
        spread = compressed(sp.csr_array((M.data, place[M.indices], M.indptr), shape=(M.shape[0], len(observed))))
        gains = np.stack([self.position[self.equations.gain_rows], place[reads]])
        return Weight(observed, compressed(spread[observed]), spread, place[self.position], gains)

    def close(self, entries: Array) -> None:
        self.N0.data[self._gain_entries] = -entries * self.equations.gain_scales

    def steps(self, rates: Array, decay: float, pulse: Pulse) -> Steps:
        """Any rates give the same cost. So in place of pivoting, a rate that makes a pivot small is moved."""
        steps, cancellation = self._factor(rates, decay, pulse)
        if not self.is_shifted or cancellation.max() <= _SUSPECT:
            return steps
        best = rates
        for nudge in _NUDGES:
            steps, nudged = self._factor(nudge * rates, decay, pulse)
            best, cancellation = np.where(nudged < cancellation, steps.rates, best), np.minimum(nudged, cancellation)
        return self._factor(best, decay, pulse)[0]

    def _factor(self, rates: Array, decay: float, pulse: Pulse) -> tuple[Steps, Array]:
        shifts, keep, push, weight = coefficients(self.equations, rates, decay)
        factors, cancellation = self.elimination.factor(self.N0, self.N1, shifts, pulse)
        return Steps(rates, keep, push, weight, factors, cancellation.max()), cancellation
