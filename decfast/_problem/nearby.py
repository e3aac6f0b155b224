"""The pattern in which each input reads what is near it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import MatrixLike, as_count
from decfast._base.memory import TooLargeError, usable_bytes
from decfast._problem.sparse_fields import as_plant
from decfast._sparse.matrices import MAX_ENTRIES, Sparse, links_of

# While a problem checks its pattern.
_BYTES_OF_ENTRY = 64
# The most entries of one product. Where it may have more, its rows are taken in halves.
_AT_ONCE = 2**22
# A pattern is refused unseen if every sample of its rows points to twice the limit. One sample could owe that to a hub.
_SAMPLES, _SAMPLED_ROWS = 8, 64


class _Search(NamedTuple):
    """Breadth first, with a row for each start: the states at this distance and at one less, and the ends found."""

    ring: Sparse
    behind: Sparse
    found: Sparse


def _finish(search: _Search, links: Sparse, ends: Sparse, hops: int, room: float) -> Sparse | None:
    """The ends within so many more hops of the ring, or None if they are more than `room`."""
    ring, behind, found = search
    while ring.nnz:
        work = sum(int((M.indptr[ring.indices + 1] - M.indptr[ring.indices]).sum()) for M in (links, ends)[not hops :])
        if work > _AT_ONCE and (half := ring.shape[0] // 2):
            parts = []
            for rows in (slice(half), slice(half, None)):
                part = _finish(_Search(ring[rows], behind[rows], found[rows]), links, ends, hops, room)
                if part is None:
                    return None
                parts.append(part)
                room -= part.nnz
            return sp.vstack(parts, format="csr")
        found = found + ring @ ends
        if found.nnz > room:
            return None
        if not hops:
            break
        ring, behind, hops = (ring @ links) > (ring + behind), ring, hops - 1
    return found


def _within(starts: Sparse, links: Sparse, ends: Sparse, hops: int, room: float) -> Sparse | None:
    nothing = (sp.csr_array((starts.shape[0], size), dtype=bool) for size in ends.shape)
    return _finish(_Search(starts, *nothing), links, ends, hops, room)


def nearby(A: MatrixLike, B: MatrixLike, C: MatrixLike = None, hops: int = 1) -> Sparse:
    """The pattern in which each input reads the measurements within so many hops of the states that it drives.

    Two states are one hop apart where A has an entry between them, in either direction. A measurement is as near as
    the nearest state that it sees. Without C, each state is a measurement.

    Returns
    -------
    A boolean `csr_array` with a row for each input and a column for each measurement, for the `structure` of a
    `SparseProblem` or a `Problem`.

    Examples
    --------
    >>> import decfast
    >>> import numpy as np
    >>> line, ends = np.eye(5, k=1), np.eye(5)[:, [0, 4]]
    >>> decfast.nearby(line, ends).toarray().astype(int).tolist()
    [[1, 1, 0, 0, 0], [0, 0, 0, 1, 1]]
    """
    hops, (A, B, C) = as_count("hops", hops, least=0), as_plant(A, B, C)
    # Nearness is mutual, so the search starts from the side that has fewer rows.
    is_turned = C.shape[0] < B.shape[1]
    starts, ends = (C, B) if is_turned else (B.T, C.T)
    starts, links, ends = (sp.csr_array(M, dtype=bool) for M in (starts, links_of(A), ends))

    count, most = starts.shape[0], min(usable_bytes() / _BYTES_OF_ENTRY, MAX_ENTRIES)
    samples = np.random.default_rng(0).integers(count, size=(_SAMPLES, _SAMPLED_ROWS))
    is_hopeless = B.shape[1] * C.shape[0] > 2 * most and all(
        _within(starts[rows], links, ends, hops, 2 * most * _SAMPLED_ROWS / count) is None for rows in samples
    )
    pattern = None if is_hopeless else _within(starts, links, ends, hops, most)
    if pattern is None:
        raise TooLargeError(
            f"with hops={hops:,} the pattern would have more than the {most:,.0f} entries that fit in memory; "
            "take fewer hops, or leave the hubs out of A"
        )
    return sp.csr_array(pattern.T if is_turned else pattern).sorted_indices()
