"""Floors that keep a singular problem well posed: under its covariances and its weights.

Each is sized variable by variable, so that a change of units changes nothing.
"""

from libc.math cimport isfinite, sqrt

from ..dense.algebra cimport dot, gemm_nt, scale
from ..dense.matrix cimport at, clear_column, copy, row, set_zero, take, trace
from ..dense.semidefinite cimport is_singular
from .model cimport squared_time_scale

# The share by which a singular weight's diagonal is raised: far above its rounding, and far below any tolerance.
cdef double FIRMING = 1e-10
cdef double DEFINITE = 1e-4


cdef void carve_floors(Floors* floors, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, m = model.m
    floors.X0 = take(arena, n, n)
    floors.W = take(arena, n, n)
    floors.Q = take(arena, n, n)
    floors.R = take(arena, m, m)
    floors.terminal = take(arena, n, n)
    floors.variances = take(arena, 1, n)
    floors.state_scratch = take(arena, n, n)
    floors.input_scratch, floors.input_inverse = take(arena, m, m), take(arena, m, m)
    floors.vectors = take(arena, 2, n)


cdef void spread_variances(const Model* model, double time2, double* variances) noexcept nogil:
    """A state that has none gets what the others drive into it."""
    cdef bint spreading = True
    cdef int i, j
    while spreading:
        spreading = False
        for i in range(model.n):
            if variances[i] == 0:
                for j in range(model.n):
                    variances[i] += time2 * at(model.A, i, j)[0] ** 2 * variances[j] if j != i else 0
                spreading |= variances[i] > 0


cdef void estimate_variances(const Model* model, double* variances) noexcept nogil:
    """A positive size for each state: from X0, or else W, the states that drive it, its weight, or the inputs'."""
    cdef double total = 0, weighted = 0, time2 = squared_time_scale(model)
    cdef int i, j, n = model.n, plant = n - model.controller_states
    for i in range(n):
        variances[i] = max(at(model.X0, i, i)[0], 0) or max(at(model.W, i, i)[0], 0)
        total += variances[i]
    spread_variances(model, time2, variances)
    for i in range(n):
        weighted += variances[i] * at(model.Q, i, i)[0]
    for i in range(plant if weighted > 0 else 0):
        if variances[i] == 0 and at(model.Q, i, i)[0] > 0:
            variances[i] = weighted / at(model.Q, i, i)[0] / n
        for j in range(model.m if variances[i] == 0 else 0):
            if at(model.R, j, j)[0] > 0:
                variances[i] += time2 * at(model.B, i, j)[0] ** 2 * weighted / at(model.R, j, j)[0]
    spread_variances(model, time2, variances)
    if total == 0:  # only sensor noise moves the state
        total = trace(model.V) / (dot(model.C, model.C) or 1)
    for i in range(n):  # a controller's states are started with a second moment of about 1
        variances[i] = variances[i] or (total / n if i < plant else 1 / sqrt(time2))


cdef bint needs_floor(const Model* model, Matrix covariance, Floors* floors, Matrix scratch) noexcept nogil:
    """A controller's own states start at rest, and get none: it would only reward scaling them up."""
    cdef int i
    copy(covariance, scratch)
    for i in range(model.n - model.controller_states, model.n):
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
        design.X0 = floored(design.X0, design.n - design.controller_states, share, floors, floors.X0)
    if raise_W:
        design.W, design.has_W = floored(design.W, design.n - design.controller_states, share, floors, floors.W), True
    return raise_X0 or raise_W


cdef double lighter_floor(double share, double asked, double floored_cost, double cost) noexcept nogil:
    """A lower share to try where the floor adds much to the cost, and `share` itself elsewhere.

    A slow or growing mode that nothing but the floor excites can outweigh the problem as given.
    """
    return share * heavy_share(asked) / (floored_cost / cost - 1) / 10 if is_heavy(asked, floored_cost, cost) else share


cdef void estimate_weights(const Model* model, double* weights) noexcept nogil:
    """A positive weight for each state, with which all would cost as much as the average one does."""
    cdef double weighted = 0
    cdef int i
    estimate_variances(model, weights)
    for i in range(model.n):
        weighted += weights[i] * at(model.Q, i, i)[0] / model.n
    for i in range(model.n):
        weights[i] = (weighted or 1) / (weights[i] or 1)


cdef void raise_weights(const Model* model, double share, Matrix scratch, Matrix Q, Matrix R) noexcept nogil:
    """Make copies of Q and R definite. An input with no weight is measured by the states that it moves."""
    cdef double moved, time2 = squared_time_scale(model)
    cdef int i, k
    estimate_weights(model, scratch.data)
    for k in range(model.n):
        at(Q, k, k)[0] += share * scratch.data[k]
    for i in range(model.m):
        moved = 0
        for k in range(model.n):
            moved += time2 * at(model.B, k, i)[0] ** 2 * at(Q, k, k)[0]
        at(R, i, i)[0] += share * (max(at(model.R, i, i)[0], 0) + moved * (share == 1 or at(R, i, i)[0] <= 0) or 1)


cdef Matrix made_definite(const Model* model, bint is_weight, Matrix scratch, Matrix out) noexcept nogil:
    """Q or X0 itself, or a copy in `out` that has something in every direction. For costs that only steer a search."""
    cdef Matrix M = model.Q if is_weight else model.X0
    cdef int i
    if not is_singular(M, out, scratch):
        return M
    (estimate_weights if is_weight else estimate_variances)(model, scratch.data)
    copy(M, out)
    for i in range(model.n):
        at(out, i, i)[0] += DEFINITE * scratch.data[i] or 1
    return out


cdef inline bint firm_up(Matrix* weight, double share, bint always, Matrix scratch, Matrix out) noexcept nogil:
    cdef int i
    if not (always or is_singular(weight[0], scratch, out)):
        return False
    copy(weight[0], out)
    for i in range(out.rows):
        at(out, i, i)[0] *= 1 + share
    weight[0] = out
    return True


cdef bint is_unbounded(const Model* model, int i) noexcept nogil:
    """Whether input i is the plant's own, and nothing keeps its gains finite."""
    cdef int a
    if i >= model.plant_inputs or not model.has_bounds:
        return i < model.plant_inputs
    for a in range(model.pattern.count):
        if model.pattern.rows[a] == i and not isfinite(model.high.data[a] - model.low.data[a]):
            return True
    return False


cdef bint has_cheap_input(const Model* model, Floors* floors) noexcept nogil:
    """Whether some mix of the unbounded inputs costs nothing."""
    cdef int i
    if not is_singular(model.R, floors.input_scratch, floors.R):
        return False
    copy(model.R, floors.R)
    for i in range(model.m):
        if not is_unbounded(model, i):
            clear_column(floors.R, i)
            set_zero(row(floors.R, i))
            at(floors.R, i, i)[0] = 1
    return is_singular(floors.R, floors.input_scratch, floors.input_inverse)


cdef double weight_of_effect(const Model* model, int i, Floors* floors) noexcept nogil:
    """What input i costs through the first weighted states that it moves, in a step or at the plant's own speed."""
    cdef Matrix x = row(floors.vectors, 0), next_x = row(floors.vectors, 1)
    cdef double weight = 0, time = sqrt(squared_time_scale(model))
    cdef int k, _power
    for k in range(model.n):
        x.data[k] = time * at(model.B, k, i)[0]
    for _power in range(model.n if model.continuous else 1):
        for k in range(model.n):
            weight += at(model.Q, k, k)[0] * x.data[k] * x.data[k]
        if weight > 0:
            break
        gemm_nt(x, model.A, next_x)
        scale(time, next_x, x)
    return weight


cdef bint firm_up_weights(Model* design, double firmness, Floors* floors) noexcept nogil:
    """Raise the diagonals of weights that may be singular, and say whether any was. FIRMING is scaled by `firmness`.

    Rounding leaves a singular weight slightly indefinite, and an optimizer would chase that to infinity. With
    S, the joint weight can be singular though Q and R are not.
    """
    cdef double share = firmness * FIRMING
    cdef bint is_firmed = firm_up(&design.R, share, design.has_S, floors.input_scratch, floors.R)
    cdef int i
    for i in range(design.m if is_firmed else 0):
        if at(design.R, i, i)[0] <= 0 and is_unbounded(design, i):
            at(design.R, i, i)[0] = share * weight_of_effect(design, i, floors)
    is_firmed |= firm_up(&design.Q, share, design.has_S, floors.state_scratch, floors.Q)
    return is_firmed | firm_up(&design.terminal, share, False, floors.state_scratch, floors.terminal)
