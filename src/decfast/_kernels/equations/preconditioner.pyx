"""Applying Abar^-1, the optimizers' preconditioner and their measure of length.

With few free entries Abar is formed and inverted. With many it is never formed: each controller's block on
its diagonal is kron(Y_jj, Ups_ii), whose inverse is applied as Ups_ii^-1 (.) Y_jj^-1.

Limits enter here alone. The result is equal on shared entries and zero on held ones, and so is every step made of it.
"""

from libc.string cimport memset

from ..dense.algebra cimport gemm_nn, product
from ..dense.lapack cimport cholesky_solve
from ..dense.matrix cimport (
    SMALL, TN, at, copy, copy_where, footprint, reserve_entries, reserve_structs, row, set_zero, take, view,
    zero_unless,
)
from ..dense.real cimport EVERY_PROBLEM, PROBLEMS, all_but, each, holds, where
from ..dense.semidefinite cimport factor_semidefinite, invert_semidefinite
from .kronecker cimport fill_kronecker
from .limits cimport is_fixed, is_limited
from .model cimport Group, gather, scatter

cdef enum:
    # Adding up Abar for shared entries takes the square of their number.
    MOST_FOLDED = 4000


cdef void carve_preconditioner(
    Preconditioner* work, Arena* arena, const Model* model, int steps, int largest_joint
) noexcept nogil:
    cdef const Pattern* pattern = &model.pattern
    cdef const Group* group
    cdef int index, side = pattern.variable_count
    work.is_limited = is_limited(model)
    if work.is_limited:
        work.held = <Mask*> reserve_structs(arena, side, sizeof(Mask))
        work.sizes = <int*> reserve_structs(arena, side, sizeof(int))
        work.folded, work.solved = take(arena, 1, side), take(arena, 1, side)
    # One controller's block is all of Abar, and its two factors are better conditioned than their product.
    work.joint = side <= largest_joint and (
        pattern.count <= MOST_FOLDED if work.is_limited else pattern.group_count > 1
    )
    work.is_factored = work.joint and side > SMALL
    work.entries_per_step = footprint(side, side)
    if not work.joint:
        work.entries_per_step = side = 0
        work.full = take(arena, model.m, model.q)
        for index in range(pattern.group_count):
            group = &pattern.groups[index]
            work.entries_per_step += footprint(group.input_count, group.input_count)
            work.entries_per_step += footprint(group.output_count, group.output_count)
            side = max(side, group.input_count, group.output_count)
    work.block = take(arena, side, side)
    work.scratch = take(arena, side, side)
    if PROBLEMS > 1:
        work.spare = take(arena, side, side)
    work.inverses = reserve_entries(arena, steps * work.entries_per_step)


cdef void carve_steady_preconditioner(Preconditioner* work, Arena* arena, const Model* model) noexcept nogil:
    """Up to 4 n free entries, inverting Abar costs less than one Stein equation."""
    carve_preconditioner(work, arena, model, 1, max(64, 4 * model.n))


cdef void fold(const Pattern* pattern, Matrix entries, Preconditioner* work) noexcept nogil:
    """work.folded <- the sum over each variable's entries, or zero where it is held."""
    cdef int a
    set_zero(work.folded)
    for a in range(pattern.count):
        work.folded.data[pattern.variables[a]] += where(work.held[pattern.variables[a]], 0, entries.data[a])


cdef void spread_means(const Pattern* pattern, Matrix entries, Preconditioner* work, Matrix out) noexcept nogil:
    cdef int a
    fold(pattern, entries, work)
    for a in range(pattern.count):
        out.data[a] = work.folded.data[pattern.variables[a]] / each(work.sizes[pattern.variables[a]])


cdef void hold_fixed(const Model* model, Preconditioner* work) noexcept nogil:
    """Hold the variables whose bounds are equal, and no others."""
    cdef int a
    if work.is_limited:
        memset(work.sizes, 0, model.pattern.variable_count * sizeof(int))
        for a in range(model.pattern.count):
            work.held[model.pattern.variables[a]] = is_fixed(model, a)
            work.sizes[model.pattern.variables[a]] += 1


cdef Mask hold_at_bounds(
    const Model* model, Matrix free, double sign, Matrix direction, Preconditioner* work
) noexcept nogil:
    """Also hold each variable that `sign` times the direction would take past a bound. Returns where any is new."""
    cdef Mask any_new = 0, new
    cdef Real push
    cdef int a, v
    if not model.has_bounds:
        return 0
    fold(&model.pattern, direction, work)
    for v in range(model.pattern.variable_count):
        a, push = model.pattern.leaders[v], sign * work.folded.data[v]
        new = holds(push < 0) & holds(free.data[a] <= model.low.data[a])
        new |= holds(push > 0) & holds(free.data[a] >= model.high.data[a])
        work.held[v] |= new
        any_new |= new
    return any_new


cdef void fill_folded_Abar(const Pattern* pattern, Matrix Ups, Matrix Y, Preconditioner* work) noexcept nogil:
    """A held variable is left with nothing on the diagonal, which keeps it out of the inverse."""
    cdef const int* variables = pattern.variables
    cdef const Real* Ups_row
    cdef const Real* Y_row
    cdef Real* out
    cdef int a, b
    set_zero(work.block)
    for a in range(pattern.count):
        if work.held[variables[a]] != EVERY_PROBLEM:
            Ups_row, Y_row = at(Ups, pattern.rows[a], 0), at(Y, pattern.cols[a], 0)
            out = at(work.block, variables[a], 0)
            for b in range(pattern.count):
                out[variables[b]] += Ups_row[pattern.rows[b]] * Y_row[pattern.cols[b]]
            zero_unless(all_but(work.held[variables[a]]), row(work.block, variables[a]))


cdef inline Matrix next_inverse(Real** cursor, int size) noexcept nogil:
    cdef Matrix inverse = view(cursor[0], size, size)
    cursor[0] += footprint(size, size)
    return inverse


cdef inline void extract(Matrix A, const int* rows, const int* cols, Matrix block) noexcept nogil:
    cdef int i, j
    for i in range(block.rows):
        for j in range(block.cols):
            at(block, i, j)[0] = at(A, rows[i], cols[j])[0]


cdef Mask invert_block(Preconditioner* work, Mask wanted, Matrix out) noexcept nogil:
    """Of work.block, taken in the shape of `out`."""
    cdef Matrix triangle = view(work.scratch.data, out.rows, out.rows)
    cdef Matrix inverse = out if wanted == EVERY_PROBLEM else view(work.spare.data, out.rows, out.rows)
    cdef Mask inverted = invert_semidefinite(view(work.block.data, out.rows, out.rows), inverse, triangle)
    if inverted:
        product(TN, triangle, triangle, NULL, inverse, True)
        copy_where(wanted, inverse, out)
    return inverted


cdef Mask invert_submatrix(Matrix A, const int* indices, Preconditioner* work, Mask wanted, Matrix out) noexcept nogil:
    extract(A, indices, indices, view(work.block.data, out.rows, out.rows))
    return invert_block(work, wanted, out)


cdef Mask invert_Abar(
    const Pattern* pattern, Matrix Ups, Matrix Y, Preconditioner* work, int step, Mask wanted
) noexcept nogil:
    """False only if Ups or Y is not finite. Problems not `wanted` keep their old inverse."""
    cdef Real* cursor = work.inverses + step * work.entries_per_step
    cdef const Group* group
    cdef Mask inverted = EVERY_PROBLEM
    cdef int index
    if work.joint:
        if work.is_limited:
            fill_folded_Abar(pattern, Ups, Y, work)
        else:
            fill_kronecker(pattern, Ups, Y, work.block)
        if work.is_factored:
            return factor_semidefinite(work.block, next_inverse(&cursor, pattern.variable_count))
        return invert_block(work, wanted, next_inverse(&cursor, pattern.variable_count))
    for index in range(pattern.group_count):
        group = &pattern.groups[index]
        inverted &= invert_submatrix(Ups, group.inputs, work, wanted, next_inverse(&cursor, group.input_count))
        inverted &= invert_submatrix(Y, group.outputs, work, wanted, next_inverse(&cursor, group.output_count))
    return inverted


cdef void precondition_group(const Group* group, Real** cursor, Preconditioner* work) noexcept nogil:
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


cdef inline void solve_joint(const Preconditioner* work, Matrix inverse, Matrix g, Matrix out) noexcept nogil:
    if work.is_factored:
        copy(g, out)
        cholesky_solve(inverse, out)
    else:
        gemm_nn(g, inverse, out)


cdef void precondition(
    const Pattern* pattern, Preconditioner* work, int step, Matrix g, Matrix out
) noexcept nogil:
    """out = Abar^-1 g."""
    cdef Real* cursor = work.inverses + step * work.entries_per_step
    cdef int index
    if work.joint and not work.is_limited:
        solve_joint(work, next_inverse(&cursor, pattern.count), g, out)
        return
    if work.joint:
        fold(pattern, g, work)
        solve_joint(work, next_inverse(&cursor, pattern.variable_count), work.folded, work.solved)
        for index in range(pattern.count):
            out.data[index] = work.solved.data[pattern.variables[index]]
        return
    if work.is_limited:
        spread_means(pattern, g, work, out)
    scatter(pattern, out if work.is_limited else g, work.full)
    for index in range(pattern.group_count):
        precondition_group(&pattern.groups[index], &cursor, work)
    gather(pattern, work.full, out)
    if work.is_limited:
        spread_means(pattern, out, work, out)
