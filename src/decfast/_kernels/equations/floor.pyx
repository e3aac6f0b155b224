"""Floors that keep a singular problem well posed: under its covariances and its weights.

Each is sized variable by variable, so that a change of units changes nothing.
"""

from ..dense.algebra cimport dot, gemm_nn, gemm_tn
from ..dense.matrix cimport add_to_diagonal, at, copy, take, trace
from ..dense.semidefinite cimport is_singular
from .model cimport squared_time_scale

# The share by which a singular weight's diagonal is raised: far above its rounding, and far below any tolerance.
cdef double FIRMING = 1e-10
cdef double DEFINITE = 1e-4
# A floor is heavy once it adds this share to the cost, and this many times the share that the user asked for.
cdef double HEAVY_FLOOR = 1e-2
cdef double MAGNIFIED = 1e3


cdef void carve_floors(Floors* floors, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, m = model.m
    floors.X0 = take(arena, n, n)
    floors.W = take(arena, n, n)
    floors.Q = take(arena, n, n)
    floors.R = take(arena, m, m)
    floors.terminal = take(arena, n, n)
    floors.variances = take(arena, 1, n)
    floors.state_scratch = take(arena, n, n)
    floors.input_scratch = take(arena, m, m)
    floors.QB = take(arena, n, m)


cdef void estimate_variances(const Model* model, double* variances) noexcept nogil:
    """A positive size for each state: from X0, or else W, the states that drive it, or its weight."""
    cdef double total = 0, weighted = 0, time2 = squared_time_scale(model)
    cdef int i, j, n = model.n
    cdef bint spreading = True
    for i in range(n):
        variances[i] = max(at(model.X0, i, i)[0], 0) or max(at(model.W, i, i)[0], 0)
        total += variances[i]
        weighted += variances[i] * at(model.Q, i, i)[0]
    while spreading:
        spreading = False
        for i in range(n):
            if variances[i] == 0:
                for j in range(n):
                    variances[i] += time2 * at(model.A, i, j)[0] ** 2 * variances[j] if j != i else 0
                spreading |= variances[i] > 0
    if total == 0:  # only sensor noise moves the state
        total = trace(model.V) / (dot(model.C, model.C) or 1)
    for i in range(n):
        if variances[i] == 0:
            variances[i] = weighted / at(model.Q, i, i)[0] / n if min(weighted, at(model.Q, i, i)[0]) > 0 else total / n


cdef bint needs_floor(const Model* model, Matrix covariance, Floors* floors, Matrix scratch) noexcept nogil:
    """A controller's own states start at rest, and get none: it would only reward scaling them up."""
    cdef int i
    copy(covariance, scratch)
    for i in range(model.n - model.memory, model.n):
        at(scratch, i, i)[0] += 1
    return is_singular(scratch, floors.state_scratch, floors.terminal)


cdef inline Matrix floored(Matrix covariance, int count, double share, Floors* floors, Matrix out) noexcept nogil:
    cdef int i
    copy(covariance, out)
    for i in range(count):
        # Where nothing at all moves the state, every gain costs nothing, and any size picks a good one.
        at(out, i, i)[0] += share * at(floors.variances, 0, i)[0] if at(floors.variances, 0, i)[0] > 0 else 1
    return out


cdef bint floor_covariances(Model* design, double share, bint W_too, Floors* floors) noexcept nogil:
    """Where X0, or W, is singular, add `share` of each state's variance to it. Returns whether either was."""
    cdef bint raise_X0 = needs_floor(design, design.X0, floors, floors.X0)
    cdef bint raise_W = W_too and needs_floor(design, design.W, floors, floors.W)
    if raise_X0 or raise_W:
        estimate_variances(design, floors.variances.data)
    if raise_X0:
        design.X0 = floored(design.X0, design.n - design.memory, share, floors, floors.X0)
    if raise_W:
        design.W, design.has_W = floored(design.W, design.n - design.memory, share, floors, floors.W), True
    return raise_X0 or raise_W


cdef double lighter_floor(double share, double asked, double floored_cost, double cost) noexcept nogil:
    """A lower share to try where the floor adds much to the cost, and `share` itself elsewhere.

    A slow or growing mode that nothing but the floor excites can outweigh the problem as given.
    """
    cdef double added = floored_cost / cost - 1, allowed = max(HEAVY_FLOOR, MAGNIFIED * asked)
    return share * min(allowed / added, 1) / 10 if cost > 0 and added > allowed else share


cdef Matrix made_definite(Matrix M, Matrix scratch, Matrix out) noexcept nogil:
    """M itself, or a copy in `out` that gives every direction some weight. For costs that only steer a search."""
    if not is_singular(M, out, scratch):
        return M
    copy(M, out)
    add_to_diagonal(DEFINITE * trace(M) / M.rows or 1, out)
    return out


cdef inline bint firm_up(Matrix* weight, bint always, Matrix scratch, Matrix out) noexcept nogil:
    cdef int i
    if not (always or is_singular(weight[0], scratch, out)):
        return False
    copy(weight[0], out)
    for i in range(out.rows):
        at(out, i, i)[0] *= 1 + FIRMING
    weight[0] = out
    return True


cdef bint firm_up_weights(Model* design, Floors* floors) noexcept nogil:
    """Raise the diagonals of weights that may be singular, and say whether any was.

    Rounding leaves a singular weight slightly indefinite, and an optimizer would chase that to infinity. With
    S, the joint weight can be singular though Q and R are not.
    """
    cdef bint singular_R = is_singular(design.R, floors.input_scratch, floors.R)
    cdef int i
    if singular_R or design.has_S:
        firm_up(&design.R, True, floors.input_scratch, floors.R)
    if singular_R:  # an input that is free is measured by the states that it moves
        gemm_nn(design.Q, design.B, floors.QB)
        gemm_tn(design.B, floors.QB, floors.input_scratch)
        for i in range(design.m):
            at(design.R, i, i)[0] += FIRMING * squared_time_scale(design) * at(floors.input_scratch, i, i)[0]
    return (
        singular_R
        | firm_up(&design.Q, design.has_S, floors.state_scratch, floors.Q)
        | firm_up(&design.terminal, False, floors.state_scratch, floors.terminal)
    )
