"""Sparse LU factors whose pattern is worked out once, and then serves every gain and every shift.

SuperLU orders the unknowns. Its own factors would be analysed afresh for each matrix, and applied to one column at a
time; docs/performance.md has the measurement.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array, Mask
from decfast._base.memory import TooLargeError, format_bytes, usable_bytes
from decfast._kernels.network import elimination
from decfast._running.pool import Pulse
from decfast._sparse.matrices import MAX_ENTRIES, Indices, Sparse, compressed, diagonal, links_of, rows_of, with_values

# The columns, or the shifts, that the kernels take at once.
WIDTH = 8
# The rows of a block, and the entries in an average row of L from which blocks pay for an extra pass.
_BLOCK, _FILLED = 4, 6
# A solve takes dozens of factorizations. Each may have this many multiply-adds, some ten seconds of them, or for a
# huge network this many for each entry of L, which is what the solves with the factors will take anyway.
_MOST_WORK, _MOST_WORK_FOR_ENTRY = 6e9, 1200
# An entry of L and its mirror in U: their indices, a value for each shift, and U's again while it is computed.
_BYTES_OF_FILL = 4 * 4 + 3 * 8 * WIDTH
# Minimum degree takes quadratic time over a node with more links than this times the root of their number.
_HUB = 10
# Any pattern of this size is ordered in seconds, and so is a larger one whose links span less than this share of it.
_QUICKLY_ORDERED, _FAR_REACHING = 8000, 0.02


class Pattern(NamedTuple):
    indptr: Indices
    indices: Indices


class Factors(NamedTuple):
    """N = (L + D)(I + U), with a row of entries for each shift. As in src/vector/sparse_rows.h."""

    L: Pattern
    U: Pattern
    lower: Array
    upper: Array
    inverse: Array  # of D
    blocks: Mask | None  # where L is held transposed: its rows that are in blocks, above those of U

    def L_of(self, shift: int) -> Sparse:
        L = sp.csr_array((self.lower[shift], self.L.indices, self.L.indptr), shape=self.inverse.shape[1:] * 2)
        return L if self.blocks is None else L.T


def lines(count: int) -> Array:
    """Room for so many rows of the kernels' columns, each on a cache line of its own."""
    room = np.empty((count + 1) * WIDTH)
    start = -room.ctypes.data // room.itemsize % WIDTH
    return room[start : start + count * WIDTH].reshape(count, WIDTH)


def no_pulse(_seconds: float, _iterations: int, _cost: float) -> None:
    """For work in the caller's own thread, where Ctrl-C arrives by itself."""


def permuted(matrix: Sparse, order: Indices) -> Sparse:
    return compressed(matrix[order][:, order].sorted_indices())


def by_nearness(links: Sparse) -> Indices:
    """An order of a symmetric pattern's nodes in which neighbours are near: breadth first, and then reversed."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return np.array(reverse_cuthill_mckee(sp.csr_matrix(links), symmetric_mode=True), dtype=np.intc)


def for_least_fill(links: Sparse, what: str) -> Indices:
    """An order of a symmetric pattern's nodes. It refuses one whose factors would not fit."""
    return _order_and_fill(links, what)[0]


def _order_and_fill(links: Sparse, what: str) -> tuple[Indices, int]:
    """That order, and at most how many entries a triangular factor then has.

    Where links join any node to any other, finding the order could take hours, only to show that the fill is too
    much. So there, ever larger parts are ordered first, and the first that fills in too much is refused.
    """
    count, size = links.shape[0], _QUICKLY_ORDERED
    if count > size:
        near = by_nearness(links)[::-1]
        position = np.argsort(near)
        if np.median(abs(position[rows_of(links)] - position[links.indices])) > _FAR_REACHING * count:
            while size < count:
                part = permuted(links, near[:size])
                _count_fill(permuted(part, _minimum_degree(part)), f"just {size:,} unknowns of {what}")
                size += size // 3
    order = _minimum_degree(links)
    entries, positions = _count_fill(permuted(links, order), what)
    return order[np.argsort(positions)], entries


def _minimum_degree(links: Sparse) -> Indices:
    """With the hubs last."""
    from scipy.sparse.linalg import spilu

    degree = np.diff(links.indptr)
    is_hub = degree > _HUB * math.sqrt(len(degree)) + _HUB
    others = np.flatnonzero(~is_hub).astype(np.intc)
    if len(others) > 1:
        # SciPy gives SuperLU's ordering only with factors. Those that drop every entry cost nothing, and never fill.
        dominant = with_values(permuted(links, others), 1) + diagonal(np.full(len(others), 1e3 * len(degree)))
        options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM", "ILU_MILU": "SILU"}
        dropped = spilu(sp.csc_matrix(dominant), 1.0, 1, "basic", "MMD_AT_PLUS_A", 0, 1, 1, options)
        others = others[np.argsort(dropped.perm_c)]
    return np.concatenate([others, np.flatnonzero(is_hub).astype(np.intc)])


def _count_fill(links: Sparse, what: str) -> tuple[int, Indices]:
    """At most how many entries a triangular factor of this ordered pattern has, and the postorder of its nodes."""
    most = min(usable_bytes() / _BYTES_OF_FILL, MAX_ENTRIES)
    entries, work, positions = elimination.count_fill(links, most)
    if entries > most:
        raise TooLargeError(
            f"the factors of {what} would fill in to over {most:,.0f} entries, and so need more than the "
            f"{format_bytes(most * _BYTES_OF_FILL)} of memory that they may have"
        )
    if work > (limit := max(_MOST_WORK, _MOST_WORK_FOR_ENTRY * entries)):
        raise TooLargeError(
            f"the factors of {what} would fill in to {entries:,.0f} entries, and take {work:.2g} multiply-adds each "
            f"time; the limit is {limit:.2g}. A discrete network without E needs no factors"
        )
    return int(entries), positions


def _numbered(pattern: Pattern) -> Sparse:
    size = len(pattern.indptr) - 1
    return sp.csr_array((np.arange(len(pattern.indices), dtype=np.intc), *pattern[::-1]), shape=(size, size))


def _blocks(upper: Sparse) -> Mask:
    """A row continues in the next if it has that one's column, and beyond it exactly that one's entries."""
    lengths, rows = np.diff(upper.indptr), rows_of(upper)
    starts, continues = upper.indptr[:-1], np.append(lengths[:-1] == lengths[1:] + 1, False)
    entries = np.flatnonzero(continues[rows]).astype(np.intc)
    rows = rows[entries]
    expected = np.where(entries == starts[rows], rows + 1, upper.indices[entries + lengths[rows] - 1])
    continues[rows[upper.indices[entries] != expected]] = False
    run = np.append(0, np.cumsum(~continues[:-1]))
    first, length = np.searchsorted(run, run), np.bincount(run)[run]
    return np.asarray(np.arange(len(run)) - first < length - length % _BLOCK)


class Elimination:
    """The factors of N0 + shift N1, for any matrices whose entries fill in no further than L and U."""

    def __init__(self, L: Pattern, U: Pattern) -> None:
        sizes = (len(L.indices), len(U.indices), len(L.indptr) - 1)
        self.work = float(np.diff(U.indptr)[L.indices].sum(dtype=float) + sum(sizes))
        self.entries = sizes[0] + sizes[1]
        self._scratch = lines(sizes[1] + sizes[2])
        self._L, self._places, blocks = L, np.arange(sizes[0], dtype=np.intc), None
        if sizes[0] > _FILLED * sizes[2]:
            uppers = sp.csr_array(_numbered(L).T), _numbered(U).sorted_indices()
            self._places[uppers[0].data] = self._places.copy()
            L, U = (Pattern(upper.indptr.astype(np.intc), upper.indices.astype(np.intc)) for upper in uppers)
            blocks = np.array([_blocks(upper) for upper in uppers])
        lower, upper, inverse = (np.empty((WIDTH, size)) for size in sizes)
        self._factors = Factors(L, U, lower, upper, inverse, blocks)

    def factor(self, N0: Sparse, N1: Sparse, shifts: Array, pulse: Pulse = no_pulse) -> tuple[Factors, Array]:
        """The factors, which the next call overwrites, and for each shift the most by which a pivot's terms cancel."""
        return self._factors, elimination.factor(
            N0, N1, shifts, self._L, self._places, self._factors, self._scratch, pulse
        )


def substitution(pattern: Sparse) -> Elimination:
    """For a lower triangular pattern, which does not fill in."""
    parts = (compressed(part) for part in (sp.tril(pattern, -1), sp.triu(pattern, 1)))
    return Elimination(*(Pattern(part.indptr, part.indices) for part in parts))


def analyse(pattern: Sparse, what: str, pulse: Pulse = no_pulse) -> tuple[Indices, Elimination]:
    """The order of the unknowns for least fill, and the elimination in that order."""
    order, entries = _order_and_fill(links_of(pattern), what)
    pattern = permuted(pattern, order)
    if (pattern.indices <= rows_of(pattern)).all():
        return order, substitution(pattern)
    L, U = elimination.find_fill(pattern, links_of(pattern), entries, pulse)
    return order, Elimination(Pattern(*L), Pattern(*U))
