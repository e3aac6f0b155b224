from ..dense.matrix cimport Matrix
from ..dense.real cimport Mask, Real
from ..equations.model cimport Model
from ..equations.trust cimport Estimate
from ..optimizer.objective cimport Objective
from ..options cimport Options

cdef enum:
    # On a cost that is nearly convex, Newton's method and L-BFGS take no more iterations than these.
    EASY_DESCENT = 11
    EASY_BOUNDED_DESCENT = 9
    EASY_SCHEDULE_DESCENT = 40


cdef struct Ending:
    # Of a descent that converged.
    Real iterations
    Real score  # the cost with the floor
    Estimate estimate  # and as given
    Real firming  # the share that firmed weights add
    Real centralized_cost


cdef inline double same_minimum() noexcept nogil:
    """Costs that differ by less than this share are of one minimum."""
    return 1e-7


cdef bint is_rugged(const Model* plant) noexcept nogil
cdef Mask is_easy(Real iterations, Real score, Real centralized_cost) noexcept nogil
cdef Mask is_biased(Real firming) noexcept nogil
cdef Mask is_magnified(const Model* plant, Real score, Real cost, double floor) noexcept nogil
cdef Mask is_sound_ending(const Options* options, Real score, Estimate estimate) noexcept nogil
cdef Mask needs_no_polish(const Model* plant, const Options* options, Ending end) noexcept nogil
cdef Mask is_final_gain(const Model* plant, const Options* options, Matrix gain, Ending end) noexcept nogil
cdef Mask is_far_better(const Model* plant, Estimate end, Real K0_cost) noexcept nogil
cdef bint is_excited_lqr(const Objective* costs, const Options* options) noexcept nogil
cdef Mask is_easy_schedule(Real iterations) noexcept nogil
