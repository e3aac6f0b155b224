"""A small quadratic program, by the dual method of Goldfarb and Idnani: the least g'd + d'H d / 2 with c + A d <= 0."""

from libc.math cimport INFINITY

from ..dense.algebra cimport add_scaled, dot, gemm_nn, gemm_nt, gemm_tn, invert_cholesky, negate, subtract
from ..dense.matrix cimport at, copy, reserve, reserve_structs, row, take, top, view

cdef enum:
    # For each variable. More changes than this to the active set mean that rounding has made it cycle.
    MOST_CHANGES = 20

# A constraint of the size 1 counts as kept up to this,
cdef double KEPT = 1e-11
# and as a sum of the active ones if they leave this share of its squared length.
cdef double DEPENDENT = 1e-11


cdef void carve_program(Program* work, Arena* arena, int variables) noexcept nogil:
    cdef int p = variables
    work.active, work.multipliers = <int*> reserve_structs(arena, p + 1, sizeof(int)), reserve(arena, p + 1)
    work.inverse, work.gram, work.root = take(arena, p, p), take(arena, p, p), take(arena, p, p)
    work.normals, work.solved = take(arena, p + 1, p), take(arena, p + 1, p)
    work.step, work.direction = take(arena, 1, p), take(arena, 1, p)
    work.overlaps, work.rates = take(arena, 1, p), take(arena, 1, p)


cdef inline double violation(const Program* work, Matrix A, Matrix c, int i) noexcept nogil:
    cdef const double* normal = at(A, i, 0)
    cdef double total = c.data[i]
    cdef int a
    for a in range(A.cols):
        total += normal[a] * work.step.data[a]
    return total


cdef int most_violated(const Program* work, Matrix A, Matrix c) noexcept nogil:
    cdef double most = KEPT, own
    cdef int worst = -1, i
    for i in range(A.rows):
        own = violation(work, A, c, i)
        if own > most:
            most, worst = own, i
    return worst


cdef bint find_direction(Program* work, Matrix A) noexcept nogil:
    """Of the step, and the rates at which the multipliers fall, as that of the constraint after them rises."""
    cdef int k = work.count, i
    cdef Matrix gram = view(work.gram.data, k, k), root = view(work.root.data, k, k)
    cdef Matrix overlaps = view(work.overlaps.data, 1, k), rates = view(work.rates.data, 1, k)
    for i in range(k + 1):
        copy(row(A, work.active[i]), row(work.normals, i))
    gemm_nn(top(work.normals, k + 1), work.inverse, top(work.solved, k + 1))
    if not k:
        negate(row(work.solved, 0), work.direction)
        return True
    gemm_nt(top(work.normals, k), top(work.solved, k), gram)
    if not invert_cholesky(gram, root):
        return False
    gemm_nt(row(work.normals, k), top(work.solved, k), rates)
    gemm_nt(rates, root, overlaps)
    gemm_nn(overlaps, root, rates)
    gemm_nn(rates, top(work.solved, k), work.direction)
    subtract(work.direction, row(work.solved, k), work.direction)
    return True


cdef bint solve_program(Program* work, Matrix H, Matrix g, Matrix A, Matrix c) noexcept nogil:
    """False unless H is positive definite and the constraints can be kept."""
    cdef double length, fall, whole
    cdef int k, leaving = -1, i, _change
    copy(H, work.gram)
    if not invert_cholesky(work.gram, work.root):
        return False
    gemm_tn(work.root, work.root, work.inverse)
    gemm_nn(g, work.inverse, work.direction)
    negate(work.direction, work.step)
    work.count = 0
    for _change in range(MOST_CHANGES * H.rows):
        k = work.count
        if leaving < 0:
            work.active[k], work.multipliers[k] = most_violated(work, A, c), 0
        if work.active[k] < 0:
            return True
        if not find_direction(work, A):
            return False
        fall, whole = -dot(row(work.normals, k), work.direction), dot(row(work.normals, k), row(work.solved, k))
        length = violation(work, A, c, work.active[k]) / fall if k < H.rows and fall > DEPENDENT * whole else INFINITY
        leaving = -1
        for i in range(k):
            if work.rates.data[i] > 0 and work.multipliers[i] < length * work.rates.data[i]:
                length, leaving = work.multipliers[i] / work.rates.data[i], i
        if not length < INFINITY:
            return False
        add_scaled(work.step, length, work.direction, work.step)
        for i in range(k):
            work.multipliers[i] -= length * work.rates.data[i]
        work.multipliers[k] += length
        work.count += 1 if leaving < 0 else -1
        for i in range(k if leaving < 0 else leaving, k):
            work.active[i], work.multipliers[i] = work.active[i + 1], work.multipliers[i + 1]
    return False
