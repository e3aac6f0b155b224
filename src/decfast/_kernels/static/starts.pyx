"""Where the search for a constant gain begins: the built-in starts in order, and the scales for random ones."""

from libc.math cimport INFINITY, sqrt

from ..dense.algebra cimport add_scaled, cycle_norm2, dot, gemm_nn
from ..dense.matrix cimport at, forget, row, set_zero, take
from ..equations.kronecker cimport System, set_XCt, set_Y
from ..equations.model cimport edge_of_stability, gather
from ..equations.spectrum cimport spectral_radius
from ..optimizer.objective cimport first_plant
from ..random cimport uniform
from ..scalars cimport hypot
from .centralized cimport Centralized
from .projections cimport (
    add_projections, add_start, add_zero, begin_projections, carve_projections, starts_at_riccati,
)
from .riccati cimport carve_riccati, solve_riccati
from .stand_in cimport carve_stand_in, plant_to_start_from


cdef void carve_starts(Starts* starts, Arena* arena, const Model* model, int plants) noexcept nogil:
    starts.spread = take(arena, 1, model.pattern.count)
    starts.scales.inputs, starts.scales.outputs = take(arena, 1, model.m), take(arena, 1, model.q)
    carve_projections(&starts.projections, arena, model)
    carve_stand_in(&starts.stand_in, arena, model, plants)
    carve_riccati(&starts.riccati, arena, model)


cdef void measure_spread(const Model* model, Matrix X, System* system, Starts* starts) noexcept nogil:
    """The size of each input over that of each measurement, under the centralized gain."""
    cdef Matrix Kc = starts.riccati.centralized.point.loop.K, KcX = starts.riccati.centralized.wide
    cdef double* inputs = starts.scales.inputs.data
    cdef double* outputs = starts.scales.outputs.data
    cdef int a, i
    gemm_nn(Kc, X, KcX)
    set_XCt(model, X, system)
    set_Y(model, system)
    if model.continuous:  # white noise counts as far as the loop can follow it
        gemm_nn(model.C, system.XCt, system.Y_storage)
        system.Y = system.Y_storage
        add_scaled(system.Y, sqrt(cycle_norm2(starts.riccati.centralized.point.loop.F)), model.V, system.Y)
    for i in range(model.m):
        inputs[i] = sqrt(max(dot(row(KcX, i), row(Kc, i)), 0))
    for i in range(model.q):
        outputs[i] = sqrt(max(at(system.Y, i, i)[0], 0))
    for a in range(model.pattern.count):
        if outputs[model.pattern.cols[a]] > 0:
            at(starts.spread, 0, a)[0] = inputs[model.pattern.rows[a]] / outputs[model.pattern.cols[a]]


cdef void measure_rates(const Model* model, Starts* starts) noexcept nogil:
    """Of the centralized loop's poles."""
    cdef Matrix poles = starts.projections.spectrum.values
    cdef Scales* scales = &starts.scales
    cdef double rate
    cdef int i
    scales.slowest, scales.fastest = INFINITY, 0
    if spectral_radius(starts.riccati.centralized.point.loop.F, &starts.projections.spectrum) >= 0:
        for i in range(model.n):
            rate = hypot(at(poles, 0, i)[0] - edge_of_stability(model), at(poles, 1, i)[0])
            scales.slowest, scales.fastest = min(scales.slowest, rate), max(scales.fastest, rate)


cdef void add_built_in(const Objective* objective, const Model* model, Newton* newton, Starts* starts) noexcept nogil:
    cdef Centralized* centralized = &starts.riccati.centralized
    cdef Projections* projections = &starts.projections
    cdef bint has_loop = False
    if starts_at_riccati(objective, model):
        projections.bound = solve_riccati(model, &starts.riccati).cost
        if projections.bound < INFINITY:
            gather(&model.pattern, starts.riccati.gain, newton.trial.free)
            add_start(objective, newton, projections, projections.wanting)
    else:
        has_loop = add_projections(objective, model, centralized, newton, projections)
    if has_loop:
        measure_spread(model, projections.X, &projections.system, starts)
    if has_loop and model.controller_states:
        measure_rates(model, starts)
    forget(projections.memory)
    if not model.controller_states:
        add_zero(objective, centralized, newton, projections)


cdef void sort_by_cost(Starts* starts) noexcept nogil:
    cdef int index, rank
    for index in range(starts.projections.count):
        rank = index
        while rank > 0 and starts.projections.costs[index] < starts.projections.costs[starts.order[rank - 1]]:
            starts.order[rank] = starts.order[rank - 1]
            rank -= 1
        starts.order[rank] = index


cdef void find_starts(const Objective* objective, bint any_will_do, Newton* newton, Starts* starts) noexcept nogil:
    """Leaves the first of starts.order evaluated in newton.current. Of several plants, the gains are for the hardest.

    Where the controllers have states there are none, and only the scales are measured.
    """
    begin_projections(&starts.projections, first_plant(objective), any_will_do)
    cdef Model rest = plant_to_start_from(objective, &starts.riccati.centralized, &starts.projections, &starts.stand_in)
    set_zero(starts.spread)
    starts.scales.fastest = 0
    add_built_in(objective, &rest, newton, starts)
    sort_by_cost(starts)
    forget(starts.riccati.centralized.memory)


cdef void add_random(Matrix spread, double size, uint64_t* state, Matrix free) noexcept nogil:
    cdef int a
    for a in range(free.cols):
        at(free, 0, a)[0] += size * at(spread, 0, a)[0] * uniform(state)
