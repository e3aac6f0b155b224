"""Abar's block for each input, Ups[i, i] Y, which is nearly the Hessian and so preconditions the descent."""

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array, Mask
from decfast._kernels.network.metric import assemble, factor_blocks, solve_blocks
from decfast._network.columns import Disturbances
from decfast._network.equations import Equations
from decfast._network.packs import NO_PAIRS, Ending, Limits, Response
from decfast._network.responses import MORE_STEPS, Responses
from decfast._sparse.elimination import WIDTH
from decfast._sparse.matrices import Indices, Sparse, compressed, diagonal, from_entries, rows_of, with_values

# An input that reads more measurements gets several blocks, so that the work grows like the entries of K.
_LARGEST_BLOCK = 24
# Ups only preconditions, so its responses are cut short.
_ROUGHLY = 1e-2
# It is estimated again once the cost has changed by this factor.
_STALE = 1.3


class InputCurvature:
    """The diagonal of Ups: R + B' P B, or in continuous time R.

    There, an input that costs nothing gets the Ups of one step at the fastest rate.
    """

    def __init__(self, responses: Responses, random: np.random.Generator) -> None:
        equations = responses.equations
        self._responses, self._random, self._inputs = responses, random, Disturbances(equations, equations.B)
        reach = np.asarray(with_values(equations.B, equations.B.data**2).sum(axis=0)).ravel()
        self._Ups: Array = equations.R + (equations.typical_weight or 1) * reach
        self._cost = 0.0

    def estimate(self, M: Sparse, latest: Response) -> Array:
        """From the responses to all inputs at once, in one pack. The last estimate makes them all of one size."""
        responses, R, Bt = self._responses, self._responses.equations.R, self._inputs.exact
        if (responses.equations.is_continuous and R.all()) or not Bt.nnz:
            return np.asarray(R)
        if self._cost / _STALE < latest.cost < self._cost * _STALE:
            return self._Ups
        self._cost = latest.cost
        sizes = np.sqrt(np.where(self._Ups > 0, self._Ups, 1))
        columns = compressed(self._inputs.signs(WIDTH, self._random) @ diagonal(1 / sizes) @ Bt)
        if responses.run(M, columns, Limits(_ROUGHLY, MORE_STEPS * latest.steps), NO_PAIRS).ending == Ending.SETTLED:
            BPB = (
                sizes
                * abs(Bt @ responses.packs.cost_to_go(responses.loop))[np.arange(len(R)), self._inputs.colours(WIDTH)]
            )
            self._Ups = R + (BPB / (2 * responses.ladder.high) if responses.equations.is_continuous else BPB)
        return self._Ups


class Metric:
    """A parameter that entries share lies in the block of the first of them, and gathers the curvature of all."""

    def __init__(self, equations: Equations, of_entry: Indices) -> None:
        pattern, count = equations.pattern, int(of_entry.max()) + 1
        self._equations, self._inputs = equations, rows_of(pattern)
        first = np.unique(of_entry, return_index=True)[1]
        self._order = np.argsort(first)  # the parameters, block by block
        owner = self._inputs[first[self._order]]
        place = (np.arange(count) - np.searchsorted(owner, owner)) % _LARGEST_BLOCK
        block = np.cumsum(place == 0) - 1
        self._starts = np.r_[np.flatnonzero(place == 0), count].astype(np.intc)
        sizes = np.diff(self._starts)[block]
        self._places, self._rows = place.astype(np.intc), (np.cumsum(sizes) - sizes).astype(np.intc)
        self._parameters = np.argsort(self._order).astype(np.intc)[of_entry]
        self._blocks, self._factors = np.zeros((2, sizes.sum()))

        # The entries of one input that lie in one block.
        keys, group = np.unique(
            self._inputs * np.int64(len(self._starts)) + block[self._parameters], return_inverse=True
        )
        self._groups = from_entries(1.0, group, np.arange(pattern.nnz), (len(keys), pattern.nnz))
        self._signals = equations.gain_columns.astype(np.intc)
        reads = from_entries(1.0, group, self._signals, (len(keys), equations.size))
        self._Y = compressed(sp.triu(reads.T @ reads, format="csr").sorted_indices())
        self.pairs = np.stack([rows_of(self._Y), self._Y.indices])
        self._free: Mask | None = None

    def update(self, Ups: Array, moments: Array) -> None:
        """From the diagonal of Ups, and the second moments at `pairs`."""
        factors = np.sqrt(Ups)[self._inputs] * self._equations.gain_scales
        self._blocks[:], self._free = 0, None
        Y = with_values(self._Y, moments)
        assemble(self._groups, Y, self._signals, self._parameters, factors, self._rows, self._places, self._blocks)

    def solve(self, vector: Array, free: Mask) -> Array:
        """Among the free parameters. The others get zeros."""
        if self._free is None or not np.array_equal(free, self._free):
            self._free = free
            factor_blocks(self._starts, self._blocks, free[self._order].astype(np.intc), self._factors)
        ordered, solved = vector[self._order], np.empty_like(vector)
        solve_blocks(self._starts, self._factors, ordered)
        solved[self._order] = ordered
        return solved
