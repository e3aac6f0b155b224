"""When the first descent is the answer. A search stops there if it is, and lockstep drops each problem for which not.

So a problem gets the same result in a pack as alone, whatever the later steps of a search may do.
"""

from ..dense.real cimport holds
from ..equations.floor cimport is_heavy
from ..equations.limits cimport is_boxed, is_limited, is_on_a_bound
from ..equations.trust cimport is_above, is_trusted
from ..optimizer.objective cimport first_plant
from .projections cimport starts_at_riccati

# Up to this many times the centralized cost, a quick descent has seldom missed a much lower minimum.
cdef double EASY_GAP = 3
# Firmed weights that add less than this share to the cost move the minimum by less than a usual tol.
cdef double HARMLESS_FIRMING = 1e-7
# A floor that adds this many times the share that was asked for can cost the gain its fourth digit.
cdef double MAGNIFIED = 100


cdef bint is_rugged(const Model* plant) noexcept nogil:
    """Bounds and controllers' states bring minima of their own, so a search that goes on takes them seriously."""
    return plant.has_bounds or plant.controller_states


cdef Mask is_easy(Real iterations, Real score, Real centralized_cost) noexcept nogil:
    return holds(iterations <= <double> EASY_DESCENT) & holds(score <= EASY_GAP * centralized_cost)


cdef Mask is_biased(Real firming) noexcept nogil:
    return holds(firming > HARMLESS_FIRMING)


cdef Mask is_magnified(const Model* plant, Real score, Real cost, double floor) noexcept nogil:
    """Whether a continuous plant's floor, which is sized at the open loop's speed, adds far more than was asked."""
    return holds(score > cost * (1 + MAGNIFIED * floor + 10 * HARMLESS_FIRMING)) if plant.continuous else 0


cdef Mask is_sound_ending(const Options* options, Real score, Estimate estimate) noexcept nogil:
    return is_trusted(estimate) & ~is_heavy(options.floor, score, estimate.cost)


cdef Mask needs_no_polish(const Model* plant, const Options* options, Ending end) noexcept nogil:
    cdef Mask is_held_back = is_biased(end.firming) | is_magnified(plant, end.score, end.estimate.cost, options.floor)
    return is_sound_ending(options, end.score, end.estimate) & ~is_held_back


cdef Mask is_final_gain(const Model* plant, const Options* options, Matrix gain, Ending end) noexcept nogil:
    """With bounds, rivals.pyx has still to confirm it."""
    if options.restarts >= 0 or plant.controller_states:
        return 0
    cdef Mask easy = is_easy(end.iterations, end.score, end.centralized_cost)
    if plant.has_bounds:
        # Tight bounds on every entry explain any gap, and leave little room for another valley.
        easy |= is_boxed(plant) & is_on_a_bound(plant, gain)
        easy &= holds(end.iterations <= <double> EASY_BOUNDED_DESCENT)
    return easy & needs_no_polish(plant, options, end)


cdef Mask is_far_better(const Model* plant, Estimate end, Real K0_cost) noexcept nogil:
    """Than K0, whose cost is then not worth checking."""
    return is_trusted(end) & is_above(plant, K0_cost, end.cost)


cdef bint is_excited_lqr(const Objective* costs, const Options* options) noexcept nogil:
    """LQR has one stationary point, where a positive floor leaves no state unexcited."""
    cdef const Model* plant = first_plant(costs)
    return starts_at_riccati(costs, plant) and options.floor > 0 and not is_limited(plant)


cdef Mask is_easy_schedule(Real iterations) noexcept nogil:
    return holds(iterations <= <double> EASY_SCHEDULE_DESCENT)
