"""A check on the first descent of a problem with bounds, whose quickness is less of a sign of a single minimum.

Each of the other built-in starts gets a rough descent. Unlike a search, that can run in lockstep.
"""

from libc.math cimport INFINITY

from ..dense.matrix cimport copy, copy_where, row
from ..dense.real cimport EVERY_PROBLEM, all_but, each, finite_in, holds, smaller, where
from ..equations.limits cimport is_on_a_bound
from ..monitor cimport in_step
from ..optimizer.newton cimport minimize, stand_at
from ..optimizer.objective cimport first_plant
from ..outcome cimport SOLVED
from .policy cimport EASY_DESCENT, is_easy, same_minimum
from .projections cimport is_nearly_centralized

cdef enum:
    # A descent of this many iterations needs no rival, unless it ends on a bound and one is at hand.
    QUICK_DESCENT = 5

# A descent is then within about the square of this of its minimum.
cdef double ROUGH_TOL = 3e-2


cdef Rivals try_rivals(
    const Objective* objective, const Projections* starts, const Options* options, Matrix gain, Ending end,
    Mask wanted, Newton* newton,
) noexcept nogil:
    """`gain` is where the cheapest start led. A problem that is not `wanted` stays there."""
    cdef Rivals rivals = Rivals(EVERY_PROBLEM, each(0), each(0))
    cdef double tol = max(options.tol, ROUGH_TOL)
    cdef Real cheapest = each(INFINITY)
    cdef Mask going
    cdef int index
    cdef Mask is_plain = holds(end.iterations <= <double> QUICK_DESCENT)
    is_plain &= is_easy(end.iterations, end.score, end.centralized_cost)
    is_plain |= is_nearly_centralized(starts, end.score)
    wanted &= is_on_a_bound(first_plant(objective), gain) | ~is_plain if first_plant(objective).has_bounds else 0
    for index in range(starts.count):
        cheapest = smaller(cheapest, starts.costs[index])
    for index in range(starts.count):
        going = wanted & rivals.is_confirmed & in_step(first_plant(objective).monitor)
        going &= finite_in(starts.costs[index]) & holds(starts.costs[index] > cheapest)
        if going:
            copy(gain, newton.current.free)
            copy_where(going, row(starts.gains, index), newton.current.free)
            stand_at(objective, newton)
            if minimize(objective, newton, tol, min(options.max_iter, EASY_DESCENT + 1), False) != SOLVED:
                rivals.is_confirmed = 0
            rivals.is_confirmed &= all_but(going & holds(newton.current.cost < (1 - same_minimum()) * end.score))
            rivals.starts += where(going, 1, 0)
            rivals.iterations += where(going, newton.iterations, 0)
    rivals.is_confirmed &= ~wanted | is_plain | holds(rivals.starts > 0)
    return rivals
