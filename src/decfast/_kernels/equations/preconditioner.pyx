"""Applying Abar^-1, the optimizers' preconditioner and their measure of length.

With few free entries Abar is formed and inverted. With many it is never formed: each controller's block on
its diagonal is kron(Y_jj, Ups_ii), whose inverse is applied as Ups_ii^-1 (.) Y_jj^-1.
"""

from ..dense.algebra cimport gemm_nn, invert_semidefinite, product
from ..dense.matrix cimport TN, at, footprint, reserve, take, view
from .kronecker cimport fill_Abar
from .model cimport Group, gather, scatter


cdef void carve_preconditioner(
    Preconditioner* preconditioner, Arena* arena, const Model* model, int steps, int largest_joint
) noexcept nogil:
    cdef const Pattern* pattern = &model.pattern
    cdef const Group* group
    cdef int index, side = pattern.count
    # One controller's block is all of Abar, and its two factors are better conditioned than their product.
    preconditioner.joint = pattern.group_count > 1 and pattern.count <= largest_joint
    preconditioner.doubles_per_step = footprint(side, side)
    if not preconditioner.joint:
        preconditioner.doubles_per_step = side = 0
        preconditioner.full = take(arena, model.m, model.q)
        for index in range(pattern.group_count):
            group = &pattern.groups[index]
            preconditioner.doubles_per_step += footprint(group.input_count, group.input_count)
            preconditioner.doubles_per_step += footprint(group.output_count, group.output_count)
            side = max(side, group.input_count, group.output_count)
    preconditioner.block = take(arena, side, side)
    preconditioner.scratch = take(arena, side, side)
    preconditioner.inverses = reserve(arena, steps * preconditioner.doubles_per_step)


cdef inline Matrix next_inverse(double** cursor, int size) noexcept nogil:
    cdef Matrix inverse = view(cursor[0], size, size)
    cursor[0] += footprint(size, size)
    return inverse


cdef inline void extract(Matrix A, const int* rows, const int* cols, Matrix block) noexcept nogil:
    cdef int i, j
    for i in range(block.rows):
        for j in range(block.cols):
            at(block, i, j)[0] = at(A, rows[i], cols[j])[0]


cdef inline bint invert_block(Preconditioner* work, Matrix inverse) noexcept nogil:
    """Of work.block, taken in the shape of `inverse`."""
    cdef Matrix triangle = view(work.scratch.data, inverse.rows, inverse.rows)
    if not invert_semidefinite(view(work.block.data, inverse.rows, inverse.rows), inverse, triangle):
        return False
    product(TN, triangle, triangle, NULL, inverse, True)
    return True


cdef bint invert_submatrix(Matrix A, const int* indices, Preconditioner* work, Matrix inverse) noexcept nogil:
    extract(A, indices, indices, view(work.block.data, inverse.rows, inverse.rows))
    return invert_block(work, inverse)


cdef bint invert_Abar(
    const Pattern* pattern, const System* system, Preconditioner* preconditioner, int step
) noexcept nogil:
    """From system.Ups and system.Y. False only if they are not finite."""
    cdef double* cursor = preconditioner.inverses + step * preconditioner.doubles_per_step
    cdef const Group* group
    cdef int index
    if preconditioner.joint:
        fill_Abar(pattern, system, preconditioner.block)
        return invert_block(preconditioner, next_inverse(&cursor, pattern.count))
    for index in range(pattern.group_count):
        group = &pattern.groups[index]
        if not invert_submatrix(system.Ups, group.inputs, preconditioner, next_inverse(&cursor, group.input_count)):
            return False
        if not invert_submatrix(system.Y, group.outputs, preconditioner, next_inverse(&cursor, group.output_count)):
            return False
    return True


cdef void precondition_group(const Group* group, double** cursor, Preconditioner* work) noexcept nogil:
    """The group's block of work.full <- Ups_ii^-1 block Y_jj^-1."""
    cdef Matrix Ups_inverse = next_inverse(cursor, group.input_count)
    cdef Matrix Y_inverse = next_inverse(cursor, group.output_count)
    cdef Matrix block = view(work.block.data, group.input_count, group.output_count)
    cdef Matrix scratch = view(work.scratch.data, group.input_count, group.output_count)
    cdef int i, j
    extract(work.full, group.inputs, group.outputs, block)
    gemm_nn(Ups_inverse, block, scratch)
    gemm_nn(scratch, Y_inverse, block)
    for i in range(block.rows):
        for j in range(block.cols):
            at(work.full, group.inputs[i], group.outputs[j])[0] = at(block, i, j)[0]


cdef void precondition(
    const Pattern* pattern, Preconditioner* preconditioner, int step, Matrix g, Matrix out
) noexcept nogil:
    """out = Abar^-1 g."""
    cdef double* cursor = preconditioner.inverses + step * preconditioner.doubles_per_step
    cdef int index
    if preconditioner.joint:
        gemm_nn(g, next_inverse(&cursor, pattern.count), out)
        return
    scatter(pattern, g, preconditioner.full)
    for index in range(pattern.group_count):
        precondition_group(&pattern.groups[index], &cursor, preconditioner)
    gather(pattern, preconditioner.full, out)
