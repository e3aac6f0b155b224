"""Hidden states: those that grow past the range of float64 within a horizon, and yet cost nothing.

One kind is never excited, so it stays at zero while its cost-to-go overflows. The other is never seen by the cost, so
its own variance overflows. Both are told from the zeros in the matrices: a mode that is hidden only to within
rounding really does cost that much.
"""

from libc.math cimport fabs
from libc.stdint cimport uint64_t

from ..dense.algebra cimport dot, gemm_nt, transpose
from ..dense.matrix cimport at, clear_column, copy, row, set_zero, take
from ..monitor cimport interrupted_at
from ..random cimport uniform

cdef enum:
    EXCITED, SEEN, DIVERGENT

# Growth whose square, squared again in the normal equations, still fits in float64.
cdef double GROWTH = 1e50


cdef void carve_hidden_states(HiddenStates* work, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, q = model.q
    work.marks, work.vectors = take(arena, 3, n), take(arena, 2, n)
    work.A, work.C, work.Ct, work.V = take(arena, n, n), take(arena, q, n), take(arena, n, q), take(arena, q, q)


cdef bint spread_marks(Matrix A, bint forward, double* marks) noexcept nogil:
    """Mark each state that a marked one drives, or that drives one. Returns whether any is left unmarked."""
    cdef bint spreading = True, any_left = False
    cdef int i, j
    while spreading:
        spreading = any_left = False
        for i in range(A.rows):
            for j in range(A.rows if marks[i] == 0 else 0):
                if marks[j] != 0 and (at(A, i, j)[0] if forward else at(A, j, i)[0]) != 0:
                    marks[i], spreading = 1, True
            any_left |= marks[i] == 0
    return any_left


cdef void mark_growth(const Model* model, int steps, const double* left_out, HiddenStates* work) noexcept nogil:
    """Run the states that are not left out on their own, from a random start, and mark those that diverge."""
    cdef Matrix x = row(work.vectors, 0), next_x = row(work.vectors, 1)
    cdef uint64_t state = 0
    cdef int i, k
    for i in range(model.n):
        x.data[i] = 0 if left_out[i] != 0 else uniform(&state)
    for k in range(steps):
        gemm_nt(x, model.A, next_x)
        for i in range(model.n):
            x.data[i] = 0 if left_out[i] != 0 else next_x.data[i]
            if fabs(x.data[i]) > GROWTH:
                x.data[i] = GROWTH * uniform(&state)
                at(work.marks, DIVERGENT, i)[0], work.safe_steps = 1, min(work.safe_steps, k)
        if interrupted_at(model.monitor, k, model.n):
            return


cdef bint any_is_driven(const Model* model, HiddenStates* work) noexcept nogil:
    cdef double* driven = work.vectors.data
    cdef int i
    for i in range(model.n):
        driven[i] = dot(row(model.B, i), row(model.B, i))
    spread_marks(model.A, True, driven)
    return dot(row(work.vectors, 0), row(work.marks, DIVERGENT)) > 0


cdef bint find_hidden_states(const Model* model, int steps, HiddenStates* work) noexcept nogil:
    cdef double* excited = at(work.marks, EXCITED, 0)
    cdef double* seen = at(work.marks, SEEN, 0)
    cdef int i, j
    if model.stage_count:  # its zeros may differ from step to step
        return False
    for i in range(model.n):
        excited[i] = at(model.X0, i, i)[0] != 0 or at(model.W, i, i)[0] != 0
        seen[i] = at(model.Q, i, i)[0] != 0 or at(model.terminal, i, i)[0] != 0
        for j in range(model.m):
            excited[i] += at(model.B, i, j)[0] != 0
    set_zero(row(work.marks, DIVERGENT))
    work.safe_steps, work.are_unseen = steps, False
    if spread_marks(model.A, True, excited):
        mark_growth(model, steps, excited, work)
    cdef bint are_unexcited = work.safe_steps < steps
    work.safe_steps = steps
    if spread_marks(model.A, False, seen):
        for i in range(model.n):  # what stays at zero may be measured for ever
            seen[i] += excited[i] == 0
        mark_growth(model, steps, seen, work)
        work.are_unseen = work.safe_steps < steps
    work.are_driven = work.are_unseen and any_is_driven(model, work)
    return are_unexcited or work.are_unseen


cdef inline bint is_unobserved_and_diverging(const HiddenStates* work, int i) noexcept nogil:
    return at(work.marks, DIVERGENT, i)[0] != 0 and at(work.marks, EXCITED, i)[0] != 0


cdef bint is_blinded(const Model* model, const HiddenStates* work, int measurement) noexcept nogil:
    """Whether this measurement diverges with a state."""
    cdef int i
    for i in range(model.n):
        if is_unobserved_and_diverging(work, i) and at(model.C, measurement, i)[0] != 0:
            return True
    return False


cdef Model without_hidden_states(const Model* model, bint unseen_too, HiddenStates* work) noexcept nogil:
    """A plant with the same cost: under any gains or, with `unseen_too`, those that read no blinded measurement."""
    cdef Model tame = model[0]
    cdef int i, j
    tame.A = work.A
    copy(model.A, tame.A)
    for i in range(model.n):
        if at(work.marks, EXCITED, i)[0] == 0 or (unseen_too and is_unobserved_and_diverging(work, i)):
            clear_column(tame.A, i)
    if unseen_too and work.are_unseen:
        tame.C, tame.Ct, tame.V, tame.has_C = work.C, work.Ct, work.V, True
        copy(model.C, tame.C)
        copy(model.V, tame.V)
        for j in range(model.q):
            if is_blinded(model, work, j):
                set_zero(row(tame.C, j))
                set_zero(row(tame.V, j))
                clear_column(tame.V, j)
        transpose(tame.C, tame.Ct)
    return tame
