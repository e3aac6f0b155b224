"""Sparse LU factors whose pattern is worked out once, and then serves every gain and every shift.

SuperLU orders the unknowns. Its own factors would be analysed afresh for each matrix, and applied to one column at a
time; docs/networks.md has the measurement.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array
from decfast._base.memory import TooLargeError, format_bytes, usable_bytes
from decfast._kernels.network import elimination
from decfast._running.pool import Pulse
from decfast._sparse.matrices import MAX_ENTRIES, Indices, Sparse, compressed, diagonal, links_of, rows_of, with_values

# The columns, or the shifts, that the kernels take at once.
WIDTH = 8
# Multiply-adds of one factorization: some minutes of them, where a solve needs dozens.
MOST_WORK = 2e11
# An entry of L and its mirror in U: their indices, a value for each shift, and U's again while it is computed.
_BYTES_OF_FILL = 2 * 4 + 3 * 8 * WIDTH
# Minimum degree takes quadratic time over a node with more links than this times the root of their number.
_HUB = 10


class Pattern(NamedTuple):
    indptr: Indices
    indices: Indices


class Factors(NamedTuple):
    """N = (L + D)(I + U), with a row of entries for each shift."""

    L: Pattern
    U: Pattern
    lower: Array
    upper: Array
    inverse: Array  # of D


def lines(count: int) -> Array:
    """Room for so many rows of the kernels' columns, each on a cache line of its own."""
    room = np.empty((count + 1) * WIDTH)
    start = -room.ctypes.data // room.itemsize % WIDTH
    return room[start : start + count * WIDTH].reshape(count, WIDTH)


def no_pulse(_seconds: float, _iterations: int, _cost: float) -> None:
    """For work in the caller's own thread, where Ctrl-C arrives by itself."""


def permuted(matrix: Sparse, order: Indices) -> Sparse:
    return compressed(matrix[order][:, order].sorted_indices())


def minimum_degree(links: Sparse) -> Indices:
    """An order of a symmetric pattern's nodes that keeps the fill low, with the hubs last."""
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


def count_fill(links: Sparse, what: str) -> int:
    """At most how many entries a triangular factor of this ordered pattern has. Refuses what would not fit."""
    most = min(usable_bytes() / _BYTES_OF_FILL, MAX_ENTRIES)
    entries, work = elimination.count_fill(links, most)
    if entries > most:
        raise TooLargeError(
            f"the factors of {what} would fill in to over {most:,.0f} entries, and so need more than the "
            f"{format_bytes(most * _BYTES_OF_FILL)} of memory that they may have"
        )
    if work > MOST_WORK:
        raise TooLargeError(
            f"the factors of {what} would fill in to {entries:,.0f} entries, and take {work:.2g} multiply-adds each "
            f"time; the limit is {MOST_WORK:.2g}"
        )
    return int(entries)


def find_fill(pattern: Sparse, what: str, pulse: Pulse = no_pulse) -> tuple[Pattern, Pattern]:
    """The patterns of L and U, for a matrix that is in order."""
    if (pattern.indices <= rows_of(pattern)).all():
        parts = (compressed(part) for part in (sp.tril(pattern, -1), sp.triu(pattern, 1)))
        L, U = (Pattern(part.indptr, part.indices) for part in parts)
    else:
        links = links_of(pattern)
        L, U = (Pattern(*part) for part in elimination.find_fill(pattern, links, count_fill(links, what), pulse))
    return L, U


class Elimination:
    """The factors of N0 + shift N1, for any matrices whose entries fill in no further than L and U."""

    def __init__(self, L: Pattern, U: Pattern) -> None:
        sizes = (len(L.indices), len(U.indices), len(L.indptr) - 1)
        self.work = float(np.diff(U.indptr)[L.indices].sum(dtype=float) + sum(sizes))
        self._scratch = lines(sizes[1] + sizes[2])
        self._factors = Factors(L, U, *(np.empty((WIDTH, size)) for size in sizes))

    def factor(self, N0: Sparse, N1: Sparse, shifts: Array, pulse: Pulse = no_pulse) -> tuple[Factors, Array]:
        """The factors, which the next call overwrites, and for each shift the most by which a pivot's terms cancel."""
        return self._factors, elimination.factor(N0, N1, shifts, self._factors, self._scratch, pulse)
