"""A decay rate as a constraint.

A gain meets the rate exactly when it stabilizes the plant whose poles are shifted by that rate. So the shifted plant's
cost is a barrier, and the minimum of J + mu J_shifted tends to the constrained one as mu falls to zero. The slack is
the barrier's share of the cost.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.string cimport memcmp

from ..dense.algebra cimport dot, gemm_nn, subtract
from ..dense.matrix cimport copy, nth, row, take, take_stack
from ..equations.floor cimport made_definite
from ..equations.loop cimport carve_loop, close_loop_at
from ..equations.model cimport edge_of_stability, slow_plant
from ..equations.spectrum cimport carve_spectrum, fastest_growth
from ..optimizer.newton cimport Newton, stand_at
from ..optimizer.path cimport Review, Smoothing, add_smoothing
from ..optimizer.term cimport Kind, Linearization
from .quadratic cimport carve_costs

# The barrier's first share, and the factor by which its weight falls. Its share falls by about the root of that.
cdef double FIRST_SHARE = 0.3
cdef double FALL = 0.03
# The cost falls by at most this many times that share on the rest of the way.
cdef double MOST_FALL = 12
# A Hessian is formed again once its curvature along the way since is off by this share.
cdef double STALE = 0.2


cdef void carve_barrier(Barrier* work, Arena* arena, const Model* model, int plants) noexcept nogil:
    cdef int n = model.n
    work.first_share = FIRST_SHARE
    carve_costs(&work.shifted, arena, model, plants)
    work.A, work.B = take_stack(arena, plants, n, n), take_stack(arena, plants, n, model.m)
    work.Q, work.X0 = take_stack(arena, plants, n, n), take_stack(arena, plants, n, n)
    carve_loop(&work.loop, arena, model)
    carve_spectrum(&work.spectrum, arena, n, model.monitor)


cdef bint meets_decay(const Objective* costs, Matrix free, Barrier* work) noexcept nogil:
    """By its eigenvalues, as a user would check."""
    cdef const Model* plant
    cdef int t
    for t in range(costs.count):
        plant = costs.terms[t].plant
        close_loop_at(plant, free, &work.loop)
        if not fastest_growth(plant, work.loop.F, &work.spectrum).rate <= plant.growth_limit:
            return False
    return True


cdef double barrier_cost(const Barrier* work, const Objective* staged, const Iterate* iterate) noexcept nogil:
    cdef double barrier = 0
    cdef int t
    for t in range(work.shifted.count):
        barrier += iterate.values[work.staged - staged.terms + t]
    return barrier


cdef double share_of_cost(const Barrier* work, const Objective* staged, const Iterate* iterate) noexcept nogil:
    return work.staged.weight * barrier_cost(work, staged, iterate) / iterate.norm if iterate.norm > 0 else 0


cdef void set_weight(double weight, Barrier* work) noexcept nogil:
    cdef int t
    for t in range(work.shifted.count):
        work.staged[t].weight = weight


cdef bint begin_barrier(void* context, Objective* staged, Newton* newton) noexcept nogil:
    cdef Barrier* work = <Barrier*> context
    work.is_held = work.is_waiting = False
    set_weight(1, work)
    if not isfinite(stand_at(staged, newton)):
        return False
    work.first_cost = barrier_cost(work, staged, &newton.current)
    set_weight(work.first_share / (share_of_cost(work, staged, &newton.current) or work.first_share), work)
    return True


cdef Review review_barrier(void* context, const Objective* staged, const Iterate* end) noexcept nogil:
    cdef Barrier* work = <Barrier*> context
    cdef double share = 0 if work.is_held else share_of_cost(work, staged, end)
    cdef bint is_met = work.costs.terms.plant.growth_limit == INFINITY or meets_decay(work.costs, end.free, work)
    return Review(share, end.norm * (1 - MOST_FALL * share), is_met, not is_met)


cdef void lower_barrier(void* context, Objective* staged, const Iterate* end, double goal) noexcept nogil:
    cdef Barrier* work = <Barrier*> context
    if share_of_cost(work, staged, end) > goal and not (work.is_held or work.is_waiting):
        set_weight(FALL * work.staged.weight, work)


cdef void enforce_decay(Path* path, Barrier* work) noexcept nogil:
    """work.shifted is then finite for the gains that are allowed. Without a rate, those are the stable ones."""
    cdef const Model* plant
    cdef Model* shifted
    cdef int t
    work.costs = path.costs
    for t in range(work.shifted.count):
        plant, shifted = path.costs.terms[t].plant, work.shifted.terms[t].plant
        shifted[0] = plant[0]
        shifted.A, shifted.B = nth(work.A, t), nth(work.B, t)
        slow_plant(plant, min(plant.growth_limit, edge_of_stability(plant)), shifted)
        # The barrier has to feel every mode.
        shifted.Q = made_definite(plant, True, work.loop.F, nth(work.Q, t))
        shifted.X0 = made_definite(plant, False, work.loop.F, nth(work.X0, t))
    work.staged = add_smoothing(path, Smoothing(work, begin_barrier, review_barrier, lower_barrier), &work.shifted)


cdef double evaluate_lagged(void* context, const Model* plant, Matrix free) noexcept nogil:
    cdef Lagged* work = <Lagged*> context
    work.has_moved = isnan(work.cost) or memcmp(free.data, work.current.data, free.cols * sizeof(double))
    if not work.has_moved:
        return work.cost
    copy(free, work.trial)
    work.trial_cost = work.inner.kind.evaluate(work.inner.work, plant, free)
    return work.trial_cost


cdef void accept_lagged(void* context) noexcept nogil:
    cdef Lagged* work = <Lagged*> context
    if work.has_moved:
        copy(work.trial, work.current)
        work.cost = work.trial_cost
        work.inner.kind.accept(work.inner.work)


cdef Linearization linearize_lagged(void* context, const Model* plant) noexcept nogil:
    cdef Lagged* work = <Lagged*> context
    cdef Linearization part = work.inner.kind.linearize(work.inner.work, plant)
    work.gradient = part.gradient
    return part


cdef bint is_stale(Lagged* work, Matrix scratch) noexcept nogil:
    subtract(work.current, work.formed_at, work.moved)
    gemm_nn(work.moved, work.hessian, scratch)
    cdef double foretold = dot(work.moved, scratch)
    subtract(work.gradient, work.gradient_there, scratch)
    return not fabs(dot(work.moved, scratch) - foretold) <= STALE * fabs(foretold)


cdef void form_lagged(void* context, const Model* plant, double tolerance, Matrix scratch, Matrix H) noexcept nogil:
    cdef Lagged* work = <Lagged*> context
    if not work.is_formed or is_stale(work, row(scratch, 0)):
        work.inner.kind.form_hessian(work.inner.work, plant, tolerance, scratch, work.hessian)
        copy(work.current, work.formed_at)
        copy(work.gradient, work.gradient_there)
        work.is_formed = True
    copy(work.hessian, H)


cdef Kind LAGGED = Kind(evaluate_lagged, accept_lagged, linearize_lagged, NULL, form_lagged, NULL)


cdef void carve_lagged(Lagged* work, Arena* arena, const Model* model) noexcept nogil:
    cdef int p = model.pattern.count
    work.hessian, work.trial, work.current = take(arena, p, p), take(arena, 1, p), take(arena, 1, p)
    work.formed_at, work.gradient_there, work.moved = take(arena, 1, p), take(arena, 1, p), take(arena, 1, p)


cdef void lag_hessian(Term* term, Lagged* work) noexcept nogil:
    """For a descent that forms its Hessians. A barrier's takes an equation for each free entry, and steers little."""
    work.inner, work.is_formed, work.cost = term[0], False, NAN
    term.kind, term.work = &LAGGED, work
