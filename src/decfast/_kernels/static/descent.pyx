"""One descent toward a constant gain, from newton.current."""

from libc.math cimport INFINITY, isfinite

from ..dense.matrix cimport copy
from ..equations.limits cimport meet_limits
from ..optimizer.newton cimport minimize, stand_at
from ..optimizer.path cimport clear_path, follow_path
from ..optimizer.stabilize cimport stabilize
from ..options cimport Options
from ..outcome cimport has_gain
from ..terms.decay cimport enforce_decay
from ..terms.hinf cimport aim_at_peak, follow_norms, worst_peak
from ..terms.penalty cimport enforce_margins
from ..terms.worst cimport aim_at_worst
from .design cimport cost_as_given, set_floor
from .policy cimport is_excited_lqr
from .search cimport has_found, offer


cdef struct Cost:
    # What is minimized: the design's own quadratic cost, or the peak gain that it guides.
    bint (*aim)(Static* work) noexcept nogil  # begin the path, and say whether it needs the barrier in any case
    Estimate (*of_current)(Static* work) noexcept nogil
    void (*descend)(Static* work) noexcept nogil


cdef void pose(Static* work, double share, bint firm) noexcept nogil:
    """Put together what is minimized, with this floor."""
    set_floor(&work.design, share, firm)
    work.design.floored.is_lqr = is_excited_lqr(&work.design.floored, &work.options)
    work.feasible = &work.design.floored
    cdef bint needs_barrier = cost_of(work).aim(work)
    if work.is_constrained and work.has_margins:
        enforce_margins(&work.path, &work.penalty)
    if needs_barrier or (work.is_constrained and work.design.plants.growth_limit < INFINITY):
        enforce_decay(&work.path, &work.barrier)
        work.feasible = &work.barrier.shifted


cdef bint is_feasible(Static* work) noexcept nogil:
    return isfinite(stand_at(work.feasible, &work.newton))


cdef bint make_feasible(Static* work, const Units* units) noexcept nogil:
    """From a new start, which need not stabilize or keep to the limits."""
    meet_limits(work.design.plants, work.newton.current.free)
    work.start_count += 1
    return is_feasible(work) or stabilize(work.feasible, units, &work.newton, &work.stabilizer)


cdef Status run_newton(Static* work, long max_iter) noexcept nogil:
    cdef Options options = work.options
    options.max_iter = min(options.max_iter, max_iter)
    if work.path.count:
        work.penalty.has_rival = has_found(&work.search)
        return follow_path(&work.path, &work.newton, &options, work.search.best_cost)
    return minimize(&work.design.floored, &work.newton, options.tol, options.max_iter, not work.rough)


cdef void take_gain(Static* work) noexcept nogil:
    copy(work.newton.current.free, work.gain)
    work.firming = work.design.firming


cdef Estimate cost_of_current(Static* work) noexcept nogil:
    """As given, of the evaluated newton.current."""
    return cost_of(work).of_current(work)


cdef void descend(Static* work) noexcept nogil:
    """From a feasible point that is evaluated. Its end becomes the result if it is the best."""
    cost_of(work).descend(work)


cdef bint offer_end(Static* work, Status status, double floored) noexcept nogil:
    """Whether the end of a descent is the new best. Its score is no less than `floored`."""
    if work.path.count and work.path.has_met_rival:
        work.search.agreeing += 1
    elif has_gain(status):
        if offer(&work.search, status, floored, cost_of_current(work), work.newton.residual, &work.newton.history):
            take_gain(work)
            return True
    return False


cdef bint aim_at_quadratic(Static* work) noexcept nogil:
    clear_path(&work.path, &work.design.floored)
    if work.design.is_worst:
        aim_at_worst(&work.path)
    return False


cdef Estimate quadratic_of_current(Static* work) noexcept nogil:
    return cost_as_given(&work.design, &work.newton.current, not work.rough)


cdef void descend_on_quadratic(Static* work) noexcept nogil:
    cdef Status status = run_newton(work, work.options.max_iter)
    offer_end(work, status, work.newton.current.cost)


cdef bint aim_at_norm(Static* work) noexcept nogil:
    aim_at_peak(&work.path, &work.design.floored, &work.barrier, work.hinf)
    return True


cdef Estimate norm_of_current(Static* work) noexcept nogil:
    return Estimate(worst_peak(work.newton.current.free, work.hinf), 0)


cdef void descend_on_norm(Static* work) noexcept nogil:
    work.penalty.has_rival = has_found(&work.search)
    cdef bint has_rival = has_found(&work.search) and not work.is_constrained
    if offer_end(work, follow_norms(&work.newton, &work.options, work.search.best_cost, has_rival, work.hinf), 0):
        work.hinf.best = work.hinf.course


cdef Cost QUADRATIC = Cost(aim_at_quadratic, quadratic_of_current, descend_on_quadratic)
cdef Cost PEAK = Cost(aim_at_norm, norm_of_current, descend_on_norm)


cdef inline const Cost* cost_of(const Static* work) noexcept nogil:
    return &QUADRATIC if work.hinf == NULL else &PEAK
