"""The best constant gain: a search without the limits that are not smooth, and one with them if its gain misses any."""

from libc.math cimport INFINITY, NAN, isfinite

from ..dense.matrix cimport Matrix, copy, take
from ..equations.limits cimport meet_limits
from ..equations.model cimport before_slowing
from ..equations.modes cimport carve_modes
from ..equations.steady cimport in_steady_state
from ..equations.trust cimport Estimate, is_better
from ..optimizer.newton cimport carve_newton, stand_at
from ..optimizer.path cimport carve_path
from ..optimizer.stabilize cimport carve_stabilizer, reset_stabilizer
from ..outcome cimport MARGINS_NOT_MET, NONE_FOUND
from ..terms.decay cimport carve_barrier, meets_decay
from ..terms.penalty cimport carve_penalty, load_penalty, meets_margins
from .descent cimport cost_of_current, descend, make_feasible, pose
from .design cimport carve_design, cost_as_given
from .policy cimport is_far_better
from .polish cimport polish
from .restarts cimport search_from_own_starts
from .search cimport begin_search, conclude, has_found
from .starts cimport carve_starts
from .state cimport Restarts
from .valleys cimport carve_valleys

# Two descents along a path of smooth problems end this close at one minimum.
cdef double SAME_ON_A_PATH = 1e-4
# The penalty on margins begins at these multiples of the cost. A light one lets the unconstrained optimum slide to
# the limits. A heavy one keeps another start from sliding there too, and a finished gain where it is.
cdef double SLIDING = 0.3, HOLDING = 10, FINISHING = 1e3


cdef void carve_static(Static* work, Arena* arena, const Model* model, int plants, int history_rows) noexcept nogil:
    cdef int p = model.pattern.count, terms = plants * (1 + work.has_decay + work.has_margins)
    work.K0, work.base = take(arena, 1, p), take(arena, 1, p)
    work.gain, work.unit_gain = take(arena, 1, p), take(arena, 1, p)
    work.search.history.rows = take(arena, history_rows, 2)
    carve_design(&work.design, arena, model, plants)
    carve_starts(&work.starts, arena, model, plants)
    carve_valleys(&work.valleys, arena, model, plants)
    carve_newton(&work.newton, arena, model, terms, history_rows, work.hinf != NULL)
    carve_path(&work.path, arena, model, terms)
    if work.has_decay:
        carve_barrier(&work.barrier, arena, model, plants)
    if work.has_margins:
        carve_penalty(&work.penalty, arena, model, plants)
    cdef size_t used = arena.used
    carve_stabilizer(&work.stabilizer, arena, model, plants)
    carve_modes(&work.modes, arena, model)
    arena.spare += arena.used - used


cdef void set_plant(Static* work, int index, const Model* model, double weight) noexcept nogil:
    work.design.plants[index], work.design.weights[index] = in_steady_state(model), weight


cdef void search(Static* work, bint is_constrained) noexcept nogil:
    """With the constraints, it starts from the gain that was found without them."""
    work.is_constrained = is_constrained
    pose(work, work.options.floor, True)
    work.weighted, work.neutral = Restarts(work.options.seed, 0, 0), Restarts(~work.options.seed, 0, 0)
    reset_stabilizer(&work.stabilizer, work.options.seed)
    begin_search(&work.search, NONE_FOUND)
    if work.path.count:
        work.search.same = SAME_ON_A_PATH
    if work.has_K0 or is_constrained:
        copy(work.K0 if work.has_K0 else work.gain, work.newton.current.free)
        work.penalty.first_weight = SLIDING
        if make_feasible(work, NULL):
            descend(work)
    work.penalty.first_weight = HOLDING
    cdef bint is_final = False
    if not (work.has_K0 and has_found(&work.search)) or work.options.restarts > 0:
        is_final = search_from_own_starts(work)
    work.penalty.first_weight = FINISHING
    if not (is_final or work.rough or work.hinf != NULL):
        polish(work)


cdef bint meets_constraints(Static* work, Matrix free) noexcept nogil:
    if work.design.plants.growth_limit < INFINITY and not meets_decay(&work.design.floored, free, &work.barrier):
        return False
    return not work.has_margins or meets_margins(free, &work.penalty)


cdef void keep_nearest(Static* work) noexcept nogil:
    """Where no gain keeps the limits on the margins, the one that came nearest is reported."""
    copy(work.penalty.nearest, work.newton.current.free)
    copy(work.penalty.nearest, work.gain)
    stand_at(&work.design.floored, &work.newton)
    work.search.estimate = Estimate(cost_of_current(work).cost, 0)
    work.search.outcome.status, work.search.outcome.residual = MARGINS_NOT_MET, NAN


cdef void keep_K0_if_better(Static* work) noexcept nogil:
    """The floor and rounding can each leave the result a little above a K0 that was already good."""
    cdef Estimate estimate
    copy(work.K0, work.newton.current.free)
    meet_limits(work.design.plants, work.newton.current.free)
    if not isfinite(stand_at(&work.design.floored, &work.newton)):
        return
    if work.hinf == NULL:
        estimate = cost_as_given(&work.design, &work.newton.current, False)
        if is_far_better(work.design.plants, work.search.estimate, estimate.cost):
            return
    estimate = cost_of_current(work)
    if is_better(estimate, work.search.estimate) and meets_constraints(work, work.newton.current.free):
        work.search.estimate = estimate
        copy(work.newton.current.free, work.gain)


cdef Outcome solve_static(Static* work) noexcept nogil:
    cdef const Model* model = work.design.plants
    work.newton.random_state, work.has_units, work.start_count = 0, False, 0
    search(work, False)
    if work.has_margins:
        load_penalty(work.path.costs, &work.penalty)
    if has_found(&work.search) and not meets_constraints(work, work.gain):
        search(work, True)
        if work.has_margins and not has_found(&work.search) and work.penalty.least_excess < INFINITY:
            keep_nearest(work)
    if model.growth_limit < INFINITY and work.feasible == &work.barrier.shifted:
        work.search.outcome.growth = before_slowing(model, model.growth_limit, work.search.outcome.growth)
    if has_found(&work.search) and work.has_K0:
        keep_K0_if_better(work)
    work.search.outcome.starts = work.start_count
    return conclude(&work.search, model.monitor.iterations)
