"""One descent toward a constant gain, from newton.current."""

from libc.math cimport INFINITY, isfinite

from ..dense.matrix cimport copy
from ..equations.limits cimport meet_limits
from ..optimizer.newton cimport minimize, stand_at
from ..optimizer.path cimport clear_path, follow_path
from ..optimizer.stabilize cimport stabilize
from ..options cimport Options
from ..outcome cimport ITERATION_LIMIT, NO_MINIMUM, has_gain
from ..terms.decay cimport enforce_decay
from ..terms.hinf cimport aim_at_peak, worst_peak
from ..terms.penalty cimport enforce_margins
from ..terms.worst cimport aim_at_worst
from .design cimport cost_as_given, set_floor
from .search cimport has_found, offer
from .state cimport is_plain_lqr


cdef void pose(Static* work, double share, bint firm) noexcept nogil:
    """Put together what is minimized, with this floor."""
    set_floor(&work.design, share, firm)
    clear_path(&work.path, &work.design.floored)
    work.feasible = &work.design.floored
    if work.hinf != NULL:
        aim_at_peak(&work.path, &work.design.floored, &work.barrier, work.hinf)
    elif work.design.is_worst:
        aim_at_worst(&work.path)
    if work.is_constrained and work.has_margins:
        enforce_margins(&work.path, &work.penalty)
    if work.hinf != NULL or (work.is_constrained and work.design.plants.growth_limit < INFINITY):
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
        if work.hinf != NULL:
            work.hinf.has_rival = has_found(&work.search) and not work.is_constrained
        return follow_path(&work.path, &work.newton, &options, work.search.best_cost)
    # LQR has one stationary point, and so no saddle, where a positive floor leaves no state unexcited.
    cdef bint has_no_saddle = is_plain_lqr(work) and options.floor > 0 and not work.design.plants.controller_states
    cdef bint confirm = not (work.rough or has_no_saddle)
    return minimize(&work.design.floored, &work.newton, options.tol, options.max_iter, confirm)


cdef void take_gain(Static* work) noexcept nogil:
    copy(work.newton.current.free, work.gain)
    work.firming = work.design.firming


cdef Estimate cost_of_current(Static* work) noexcept nogil:
    """As given, of the evaluated newton.current."""
    if work.hinf != NULL:
        return Estimate(worst_peak(work.newton.current.free, work.hinf), 0)
    return cost_as_given(&work.design, &work.newton.current, not work.rough)


cdef void offer_gain(Static* work, Status status) noexcept nogil:
    cdef Estimate estimate = cost_of_current(work)
    cdef double score = work.newton.current.cost
    if work.hinf != NULL:
        score = estimate.cost
        status = NO_MINIMUM if work.hinf.has_run_off and status != ITERATION_LIMIT else status
        work.newton.residual = min(work.newton.residual, work.hinf.doubt)
    if offer(&work.search, status, score, estimate, work.newton.residual, &work.newton.history):
        take_gain(work)
        if work.hinf != NULL:
            work.hinf.best = work.hinf.course


cdef void descend(Static* work) noexcept nogil:
    """From a feasible point that is evaluated. Its end becomes the result if it is the best."""
    cdef Status status = run_newton(work, work.options.max_iter)
    if work.hinf != NULL and work.hinf.is_behind:
        work.search.agreeing += work.hinf.is_level
    elif work.path.count and work.path.has_met_rival:
        work.search.agreeing += 1
    elif has_gain(status):
        offer_gain(work, status)
