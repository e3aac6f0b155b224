"""A few columns that stand for many disturbances: each goes to one column, with a random sign."""

import numpy as np
import scipy.sparse as sp

from decfast._kernels.network.colours import assign_colours
from decfast._network.equations import Equations
from decfast._sparse.elimination import WIDTH
from decfast._sparse.matrices import Indices, Sparse, compressed, from_entries, rows_of


class Disturbances:
    """The columns of Z. What is drawn from them is transposed, as the kernels take it."""

    def __init__(self, equations: Equations, Z: Sparse) -> None:
        self._equations, self.exact = equations, compressed(Z.T)
        self.count = self.exact.shape[0]
        self._colours: dict[int, Indices] = {}

    def colours(self, count: int) -> Indices:
        """The error of a column's cost is in the products of its disturbances' responses, so those lie far apart."""
        if count not in self._colours:
            Zt = self.exact
            strongest = np.lexsort((abs(Zt.data), rows_of(Zt)))[np.maximum(Zt.indptr[1:] - 1, 0)]
            sources = from_entries(1.0, Zt.indices[strongest], np.arange(self.count), Zt.shape[::-1])
            self._colours[count] = assign_colours(self._equations.links, sources, self._equations.by_nearness, count)
        return self._colours[count]

    def signs(self, count: int, random: np.random.Generator) -> Sparse:
        """A row for each colour, with the signs of its disturbances."""
        signs = random.integers(2, size=self.count) * 2.0 - 1
        return from_entries(signs, self.colours(count), np.arange(self.count), (count, self.count))

    def draw(self, count: int, random: np.random.Generator) -> Sparse:
        """So many columns whose costs add up to the true one on average, or Z itself if that has no more."""
        return self.exact if self.count <= count else compressed(self.signs(count, random) @ self.exact)


def dense_columns(equations: Equations, random: np.random.Generator) -> Sparse:
    """One pack of standard normal entries in every state, which no mode escapes."""
    n = equations.states
    entries = (random.standard_normal(WIDTH * n), np.tile(np.arange(n), WIDTH), n * np.arange(WIDTH + 1))
    return compressed(sp.csr_array(entries, shape=(WIDTH, equations.size)))
