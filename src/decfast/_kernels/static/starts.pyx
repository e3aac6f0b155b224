"""Where the search for a constant gain begins: the centralized gain cut to the pattern in three ways, and zero."""

from libc.math cimport INFINITY, sqrt

from ..dense.algebra cimport dot, gemm_nn, scale
from ..dense.matrix cimport at, copy, row, set_identity, set_zero, take
from ..equations.kronecker cimport System, fill_minus_bbar, set_M, set_Ups, set_XCt, set_Y
from ..equations.model cimport gather, seeing_the_state
from ..equations.modes cimport carve_spectrum, set_unit_gain, spectral_radius
from ..equations.preconditioner cimport invert_Abar, precondition
from ..equations.steady cimport Point, cost_at, solve_steady_moment
from ..equations.stein cimport MAX_SQUARES, square_until_small
from ..random cimport uniform
from .centralized cimport carve_centralized, centralized_steady_cost, find_centralized_gain

# A cost within this factor of the centralized one leaves little for another start to gain.
cdef double NEARLY_CENTRALIZED = 1.05
# An unstable loop is divided by this many times its spectral radius, which leaves its worst modes the slowest.
cdef double DISCOUNT = 1.1
# A loop that takes this many more squares than the centralized one decays a thousand times slower: no good start.
cdef int SLOWER_SQUARES = 10


cdef void carve_starts(Starts* starts, Arena* arena, const Model* model) noexcept nogil:
    starts.gains = take(arena, BUILT_IN_STARTS, model.pattern.count)
    starts.spread = take(arena, 1, model.pattern.count)
    carve_spectrum(&starts.spectrum, arena, model.n)
    carve_centralized(&starts.centralized, arena, model)


cdef bint is_nearly_centralized(const Starts* starts, double cost) noexcept nogil:
    return cost <= NEARLY_CENTRALIZED * starts.bound < INFINITY


cdef bint add_start(const Model* model, Newton* newton, Starts* starts) noexcept nogil:
    """Rank newton.trial.free, keep the cheapest so far evaluated in newton.point, and say if that is enough."""
    cdef double cost = cost_at(model, &newton.trial, &newton.slope.system)
    cdef int rank = starts.count
    copy(newton.trial.free, row(starts.gains, starts.count))
    starts.costs[starts.count] = cost
    while rank > 0 and cost < starts.costs[starts.order[rank - 1]]:
        starts.order[rank] = starts.order[rank - 1]
        rank -= 1
    starts.order[rank] = starts.count
    starts.count += 1
    if rank == 0:
        newton.point, newton.trial = newton.trial, newton.point
    return cost < INFINITY if starts.any_will_do else is_nearly_centralized(starts, cost)


cdef bint add_projection(const Model* model, Matrix X, Newton* newton, Starts* starts) noexcept nogil:
    """The gain that minimizes tr((K C - Kc)' Ups (K C - Kc) X), given Ups and M = -Ups Kc."""
    cdef System* system = &newton.slope.system
    set_XCt(model, X, system)
    set_Y(model, system)
    if not invert_Abar(&model.pattern, system, &newton.preconditioner, 0):
        return False
    fill_minus_bbar(&model.pattern, system, newton.r)
    scale(-1, newton.r, newton.r)
    precondition(&model.pattern, &newton.preconditioner, 0, newton.r, newton.trial.free)
    return add_start(model, newton, starts)


cdef bint solve_discounted_moment(const Model* model, Point* point, Starts* starts, Matrix X) noexcept nogil:
    """X for an unstable loop, shrunk until it is stable. Spoils the point."""
    scale(1 / (DISCOUNT * spectral_radius(point.loop.F, &starts.spectrum)), point.loop.F, point.loop.F)
    if not square_until_small(point.loop.F, &point.squares):
        return False
    solve_steady_moment(model, point, X)
    return True


cdef void measure_spread(const Model* model, Matrix X, System* system, Starts* starts) noexcept nogil:
    """The size of each input over that of each measurement, under the centralized gain."""
    cdef Matrix Kc = starts.centralized.point.loop.K, KcX = starts.centralized.wide
    cdef double input_variance, output_variance
    cdef int a, i, j
    gemm_nn(Kc, X, KcX)
    set_XCt(model, X, system)
    set_Y(model, system)
    for a in range(model.pattern.count):
        i, j = model.pattern.rows[a], model.pattern.cols[a]
        input_variance, output_variance = dot(row(KcX, i), row(Kc, i)), at(system.Y, j, j)[0]
        if input_variance > 0 and output_variance > 0:
            at(starts.spread, 0, a)[0] = sqrt(input_variance / output_variance)


cdef void find_starts(const Model* model, Newton* newton, Starts* starts) noexcept nogil:
    """Leaves the first of starts.order evaluated in newton.point."""
    cdef Model central = seeing_the_state(model)
    cdef System* system = &newton.slope.system
    cdef Matrix X = newton.slope.X
    starts.count, starts.bound = 0, INFINITY
    set_unit_gain(model, 1, starts.spread)
    if model.pattern.count == model.m * model.n and not (model.has_C or model.has_V):
        # Nothing is to be cut. The Riccati equation needs no X, so it is surer on an ill-conditioned plant.
        set_zero(newton.trial.loop.K)
        starts.bound = centralized_steady_cost(model, &starts.centralized, newton.trial.loop.K)
        gather(&model.pattern, starts.centralized.point.loop.K, newton.trial.free)
        if starts.bound < INFINITY and add_start(model, newton, starts):
            return
    elif find_centralized_gain(model, &starts.centralized):
        starts.bound = starts.centralized.point.cost
        solve_steady_moment(&central, &starts.centralized.point, X)
        measure_spread(model, X, system, starts)
        # The cut that adds least to the cost, to second order.
        set_Ups(model, starts.centralized.point.P, system)
        set_M(model, system)
        if add_projection(model, X, newton, starts):
            return
        # If that is unstable, the same cut with more weight on the states that it lets grow.
        if starts.count == 1 and starts.costs[0] == INFINITY:
            if solve_discounted_moment(model, &newton.point, starts, X) and add_projection(model, X, newton, starts):
                return
        # The plain cut: for state feedback and X0 = I, the entries of Kc that the pattern allows.
        set_identity(system.Ups)
        scale(-1, starts.centralized.point.loop.K, system.E)
        if add_projection(model, model.X0, newton, starts):
            return
    # Zero often leaves poles on the unit circle, which would take every square, and its memory, to rule out.
    if starts.bound < INFINITY:
        newton.trial.squares.most = min(starts.centralized.point.squares.count + SLOWER_SQUARES, MAX_SQUARES)
    set_zero(newton.trial.free)
    add_start(model, newton, starts)
    newton.trial.squares.most = newton.point.squares.most = MAX_SQUARES


cdef void add_random(const Starts* starts, double size, uint64_t* state, Matrix free) noexcept nogil:
    cdef int a
    for a in range(free.cols):
        at(free, 0, a)[0] += size * at(starts.spread, 0, a)[0] * uniform(state)
