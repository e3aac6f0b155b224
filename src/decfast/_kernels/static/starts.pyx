"""Where the search for a constant gain begins: the centralized gain cut to the pattern in three ways, and zero."""

from libc.math cimport INFINITY, sqrt

from ..dense.algebra cimport dot, gemm_nn, scale
from ..dense.matrix cimport at, copy, row, set_identity, set_zero, take
from ..equations.kronecker cimport System, fill_minus_bbar, set_XCt, set_Y
from ..equations.limits cimport carve_skeleton, meet_limits, with_fixed_entries_closed
from ..equations.loop cimport close_loop_at
from ..equations.model cimport edge_of_stability, gather, is_centralized, seeing_the_state, slow_growth
from ..equations.preconditioner cimport hold_fixed, invert_Abar, precondition
from ..equations.spectrum cimport Growth, carve_spectrum, fastest_growth, spectral_radius
from ..equations.steady cimport Point, set_centralized_equation, solve_steady_moment
from ..equations.stein cimport MAX_SQUARES, square_until_small
from ..random cimport uniform
from ..scalars cimport hypot
from .centralized cimport carve_centralized, find_centralized_gain, solve_riccati
from .objective cimport evaluate

cdef enum:
    # Enough to span a family that is listed in order, and few enough to cost nothing beside a large one.
    SAMPLED_PLANTS = 8

# A cost within this factor of the centralized one leaves little for another start to gain.
cdef double NEARLY_CENTRALIZED = 1.05
# An unstable loop is slowed until its worst pole is this share of its size inside the edge, and so the slowest.
cdef double MARGIN = 0.1
# A loop that takes this many more squares than the centralized one decays a thousand times slower: no good start.
cdef int SLOWER_SQUARES = 10


cdef void carve_starts(Starts* starts, Arena* arena, const Model* model) noexcept nogil:
    starts.gains = take(arena, BUILT_IN_STARTS, model.pattern.count)
    starts.spread = take(arena, 1, model.pattern.count)
    starts.scales.inputs, starts.scales.outputs = take(arena, 1, model.m), take(arena, 1, model.q)
    carve_spectrum(&starts.spectrum, arena, model.n, model.monitor)
    carve_skeleton(&starts.skeleton, arena, model)
    carve_centralized(&starts.centralized, arena, model)


cdef bint is_nearly_centralized(const Starts* starts, double cost) noexcept nogil:
    return cost <= NEARLY_CENTRALIZED * starts.bound < INFINITY


cdef bint add_start(const Objective* objective, Newton* newton, Starts* starts) noexcept nogil:
    """Rank newton.trial.free, keep the cheapest so far evaluated in newton.current, and say if that is enough."""
    meet_limits(objective.plants, newton.trial.free)
    cdef double cost = evaluate(objective, &newton.trial, &newton.derivatives)
    cdef int rank = starts.count
    copy(newton.trial.free, row(starts.gains, starts.count))
    starts.costs[starts.count] = cost
    while rank > 0 and cost < starts.costs[starts.order[rank - 1]]:
        starts.order[rank] = starts.order[rank - 1]
        rank -= 1
    starts.order[rank] = starts.count
    starts.count += 1
    if rank == 0:
        newton.current, newton.trial = newton.trial, newton.current
    return cost < INFINITY if starts.any_will_do else is_nearly_centralized(starts, cost)


cdef bint add_projection(
    const Objective* objective, const Model* model, Matrix X, Newton* newton, Starts* starts
) noexcept nogil:
    """The gain that minimizes tr((K C - Kc)' Ups (K C - Kc) X), given Ups and M = -Ups Kc."""
    cdef System* system = &newton.derivatives.slopes.system
    set_XCt(model, X, system)
    set_Y(model, system)
    hold_fixed(model, &newton.preconditioner)
    if not invert_Abar(&model.pattern, system, &newton.preconditioner, 0):
        return False
    fill_minus_bbar(&model.pattern, system, newton.r)
    scale(-1, newton.r, newton.r)
    precondition(&model.pattern, &newton.preconditioner, 0, newton.r, newton.trial.free)
    return add_start(objective, newton, starts)


cdef bint solve_discounted_moment(const Model* model, Point* point, Starts* starts, Matrix X) noexcept nogil:
    """X for an unstable loop, shrunk until it is stable. Spoils the point."""
    cdef Growth growth = fastest_growth(model, point.loop.F, &starts.spectrum)
    slow_growth(model, growth.rate + MARGIN * growth.size, point.loop.F, point.loop.F)
    if not square_until_small(point.loop.F, &point.squares):
        return False
    solve_steady_moment(model, point, X)
    return True


cdef void measure_spread(const Model* model, Matrix X, System* system, Starts* starts) noexcept nogil:
    """The size of each input over that of each measurement, under the centralized gain."""
    cdef Matrix Kc = starts.centralized.point.loop.K, KcX = starts.centralized.wide
    cdef double* inputs = starts.scales.inputs.data
    cdef double* outputs = starts.scales.outputs.data
    cdef int a, i
    gemm_nn(Kc, X, KcX)
    set_XCt(model, X, system)
    set_Y(model, system)
    for i in range(model.m):
        inputs[i] = sqrt(max(dot(row(KcX, i), row(Kc, i)), 0))
    for i in range(model.q):
        outputs[i] = sqrt(max(at(system.Y, i, i)[0], 0))
    for a in range(model.pattern.count):
        if outputs[model.pattern.cols[a]] > 0:
            at(starts.spread, 0, a)[0] = inputs[model.pattern.rows[a]] / outputs[model.pattern.cols[a]]


cdef void measure_rates(const Model* model, Starts* starts) noexcept nogil:
    """Of the centralized loop's poles."""
    cdef Matrix poles = starts.spectrum.values
    cdef Scales* scales = &starts.scales
    cdef double rate
    cdef int i
    scales.slowest, scales.fastest = INFINITY, 0
    if spectral_radius(starts.centralized.point.loop.F, &starts.spectrum) >= 0:
        for i in range(model.n):
            rate = hypot(at(poles, 0, i)[0] - edge_of_stability(model), at(poles, 1, i)[0])
            scales.slowest, scales.fastest = min(scales.slowest, rate), max(scales.fastest, rate)


cdef const Model* hardest_plant(const Objective* objective, Starts* starts) noexcept nogil:
    """Of a sample, by their centralized costs. Sets starts.bound to the mean of those."""
    cdef int index, t, hardest = 0, count = min(objective.count, <int> SAMPLED_PLANTS)
    cdef double cost, highest = 0, total = 0, weights = 0
    cdef Model rest
    for index in range(count):
        t = <long> index * (objective.count - 1) // (count - 1)
        rest = with_fixed_entries_closed(&objective.plants[t], &starts.skeleton)
        cost = starts.centralized.point.cost if find_centralized_gain(&rest, &starts.centralized) else INFINITY
        total, weights = total + objective.weights[t] * cost, weights + objective.weights[t]
        if highest < cost < INFINITY:
            hardest, highest = t, cost
    starts.bound = total / weights
    return &objective.plants[hardest]


cdef void find_starts(const Objective* objective, Newton* newton, Starts* starts) noexcept nogil:
    """Leaves the first of starts.order evaluated in newton.current. Of several plants, the gains are for the hardest.

    Where the controllers have states there are none, and only the scales are measured.
    """
    cdef bint is_alone = objective.count == 1
    cdef const Model* chosen = objective.plants
    if not is_alone:
        chosen = hardest_plant(objective, starts)
    cdef Model rest = with_fixed_entries_closed(chosen, &starts.skeleton)
    cdef const Model* model = &rest
    cdef Model central = seeing_the_state(model)
    cdef System* system = &newton.derivatives.slopes.system
    cdef Matrix X = newton.derivatives.slopes.X
    starts.count, starts.bound = 0, INFINITY if is_alone else starts.bound
    set_zero(starts.spread)
    starts.scales.fastest = 0
    if is_alone and is_centralized(model) and not model.memory:
        # Nothing is to be cut. The Riccati equation needs no X, so it is surer on an ill-conditioned plant.
        starts.bound = solve_riccati(model, &starts.centralized).cost
        if starts.bound < INFINITY:
            gather(&model.pattern, starts.centralized.gain, newton.trial.free)
            if add_start(objective, newton, starts):
                return
    elif find_centralized_gain(model, &starts.centralized):
        starts.bound = starts.centralized.point.cost if is_alone else starts.bound
        solve_steady_moment(&central, &starts.centralized.point, X)
        measure_spread(model, X, system, starts)
        if model.memory:  # any cut would leave the controllers' states idle
            measure_rates(model, starts)
            return
        # The cut that adds least to the cost, to second order.
        set_centralized_equation(model, starts.centralized.point.P, system)
        if add_projection(objective, model, X, newton, starts):
            return
        # If that is unstable, the same cut with more weight on the states that it lets grow.
        if starts.count == 1 and starts.costs[0] == INFINITY:
            close_loop_at(model, newton.current.free, &newton.current.points.loop)
            if solve_discounted_moment(model, newton.current.points, starts, X):
                if add_projection(objective, model, X, newton, starts):
                    return
        # The plain cut: for state feedback and X0 = I, the entries of Kc that the pattern allows.
        set_identity(system.Ups)
        scale(-1, starts.centralized.point.loop.K, system.E)
        if add_projection(objective, model, model.X0, newton, starts):
            return
    if model.memory:
        return
    # Zero often leaves poles on the unit circle, which would take every square, and its memory, to rule out.
    if is_alone and starts.bound < INFINITY:
        newton.trial.points.squares.most = min(starts.centralized.point.squares.count + SLOWER_SQUARES, MAX_SQUARES)
    set_zero(newton.trial.free)
    add_start(objective, newton, starts)
    newton.trial.points.squares.most = newton.current.points.squares.most = MAX_SQUARES


cdef void add_random(Matrix spread, double size, uint64_t* state, Matrix free) noexcept nogil:
    cdef int a
    for a in range(free.cols):
        at(free, 0, a)[0] += size * at(spread, 0, a)[0] * uniform(state)
