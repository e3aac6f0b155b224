"""Sparse LU factors without pivoting: their pattern once, and their entries for several shifts at a time."""

import numpy as np

from ..monitor cimport Monitor, finish_monitor, interrupted, start_monitor
from .rows cimport (
    Elimination, Rows, SparseKernels, doubles_of, factors_of, ints_of, lines_of, pattern_of, rows_of, sparse_kernels,
)


cdef void start(Monitor* monitor, pulse, list errors) noexcept:
    monitor.team, monitor.in_step = NULL, 1
    start_monitor(monitor, pulse, errors)


cdef int reach(Rows graph, int i, int* parent, int* seen, int* stack) noexcept nogil:
    """The columns of row i in the graph's Cholesky factor: the paths from its neighbours up the elimination tree (Liu).

    They are left in `stack` from the returned place on, each after its descendants. The tree grows as it is walked.
    """
    cdef int e, k, length, top = graph.count
    parent[i], seen[i] = -1, i
    for e in range(graph.starts[i], graph.starts[i + 1]):
        k, length = graph.columns[e], 0
        while k < i and seen[k] != i:
            if parent[k] < 0:
                parent[k] = i
            stack[length], seen[k] = k, i
            k, length = parent[k], length + 1
        while length:
            top, length = top - 1, length - 1
            stack[top] = stack[length]
    return top


cdef void number_by_subtrees(int n, const int* parent, int* size, int* end, int* position) noexcept nogil:
    """Each node comes right after its descendants. That changes no fill, and keeps rows that are alike together."""
    cdef int i, roots_end = n
    cdef int* room
    for i in range(n):
        size[i] = 1
    for i in range(n):
        if parent[i] >= 0:
            size[parent[i]] += size[i]
    for i in reversed(range(n)):
        room = &roots_end if parent[i] < 0 else &end[parent[i]]
        position[i] = end[i] = room[0] - 1
        room[0] -= size[i]


def count_fill(symmetric, double most):
    """At most how many entries L or U has, and multiply-adds they take, with a better position for each node.

    Counting stops past `most` entries, and the positions then mean nothing.
    """
    cdef Rows graph = pattern_of(symmetric)
    cdef int i, k, n = graph.count
    cdef double entries = 0, work = 0
    scratch = np.zeros((4, n), dtype=np.intc)
    cdef int* parent = ints_of(scratch[0], n)
    cdef int* seen = ints_of(scratch[1], n)
    cdef int* stack = ints_of(scratch[2], n)
    cdef int* counts = ints_of(scratch[3], n)
    with nogil:
        for i in range(n):
            for k in range(reach(graph, i, parent, seen, stack), n):
                entries, work = entries + 1, work + 2.0 * counts[stack[k]] + 1
                counts[stack[k]] += 1
            if entries > most:
                break
        else:
            number_by_subtrees(n, parent, seen, stack, counts)
    return entries, work, scratch[3]


cdef inline int mark(Rows rows, int k, int i, int* filled, int* upper, int count) noexcept nogil:
    """Add row k's columns to row i, and list the new ones that lie right of its diagonal."""
    cdef int e, j
    for e in range(rows.starts[k], rows.starts[k + 1]):
        j = rows.columns[e]
        if filled[j] != i:
            filled[j] = i
            if j > i:
                upper[count] = j
                count += 1
    return count


def find_fill(matrix, symmetric, int most, pulse):
    """The starts and columns of L, and those of U. A directed network fills only part of the symmetric pattern."""
    cdef Rows N = pattern_of(matrix), graph = pattern_of(symmetric)
    cdef int i, k, in_lower = 0, in_upper = 0, n = graph.count
    cdef Monitor monitor
    scratch, errors = np.full((4, n), -1, dtype=np.intc), []
    starts, columns = np.zeros((2, n + 1), dtype=np.intc), np.empty((2, most), dtype=np.intc)
    cdef int* parent = ints_of(scratch[0], n)
    cdef int* seen = ints_of(scratch[1], n)
    cdef int* stack = ints_of(scratch[2], n)
    cdef int* filled = ints_of(scratch[3], n)
    cdef int* lower_starts = ints_of(starts[0], n + 1)
    cdef int* upper_starts = ints_of(starts[1], n + 1)
    cdef int* lower = ints_of(columns[0], most)
    cdef int* upper = ints_of(columns[1], most)
    cdef Rows U = Rows(n, upper_starts, upper, NULL)
    start(&monitor, pulse, errors)
    with nogil:
        for i in range(n):
            in_upper = mark(N, i, i, filled, upper, in_upper)
            for k in range(reach(graph, i, parent, seen, stack), n):
                if filled[stack[k]] == i:
                    lower[in_lower] = stack[k]
                    in_lower += 1
                    in_upper = mark(U, stack[k], i, filled, upper, in_upper)
            lower_starts[i + 1], upper_starts[i + 1] = in_lower, in_upper
            if interrupted(&monitor):
                break
    finish_monitor(&monitor)
    if errors:
        raise errors[0]
    return (starts[0], columns[0, :in_lower].copy()), (starts[1], columns[1, :in_upper].copy())


def factor(N0, N1, shifts, L, places, factors, scratch, pulse):
    """Fill in the factors of N0 + shift N1. For each shift, gives the most by which a pivot's terms cancel."""
    cdef const SparseKernels* sparse = sparse_kernels()
    cdef Elimination work
    cdef Monitor monitor
    cdef int i, lane
    work.N0, work.N1, work.count = rows_of(N0), rows_of(N1), len(shifts)
    work.L, work.places = pattern_of(L), ints_of(places, len(L.indices))
    cdef const double* given = doubles_of(shifts, work.count)
    for lane in range(8):
        work.shifts.lanes[lane], work.cancellation.lanes[lane] = given[min(lane, work.count - 1)], 0
        work.factors[lane] = factors_of(factors, min(lane, work.count - 1))
    work.row = lines_of(scratch, work.N0.count + len(factors.U.indices))
    work.U = work.row + work.N0.count
    scratch[: work.N0.count], errors = 0, []
    start(&monitor, pulse, errors)
    with nogil:
        for i in range(work.N0.count):
            sparse.eliminate(&work, i)
            if i % 16 == 0 and interrupted(&monitor):
                break
    finish_monitor(&monitor)
    if errors:
        raise errors[0]
    return np.sqrt([work.cancellation.lanes[lane] for lane in range(work.count)])
