from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix
from ..equations.cost cimport Tally
from ..equations.floor cimport Floors
from ..equations.model cimport Model
from ..equations.trust cimport Estimate
from ..options cimport Options
from ..static.search cimport Search
from ..static.state cimport Static
from .lbfgs cimport Descent


cdef struct Plan:
    # The best schedule so far for one horizon, with a row of free entries for each step.
    Matrix gains
    Search search
    Matrix incumbent  # a schedule that, repeated, the result must not lose to
    Estimate incumbent_cost
    double effort


cdef struct Planner:
    Options options
    Model given
    Model floored  # what is minimized
    Floors floors
    Model* stages  # those of `floored`, for a plant that changes with time
    Floors* stage_floors
    double share  # of the floor, and zero where none is needed
    bint has_constant
    Static constant
    uint64_t random_state
    Descent descent
    Tally tally


cdef void carve_plan(Plan* plan, Arena* arena, const Model* model, int steps, int history_rows) noexcept nogil
cdef void carve_planner(Planner* work, Arena* arena, const Model* model, int steps, int history_rows) noexcept nogil
cdef void floor_plants(Planner* work, double share) noexcept nogil
cdef void begin_plan(Planner* work, Plan* plan, int steps) noexcept nogil
cdef bint is_sound(const Plan* plan) noexcept nogil
cdef Estimate cost_of(const Model* model, Planner* work, Matrix gains, int steps) noexcept nogil
cdef bint challenge(const Model* model, Planner* work, Plan* plan, Matrix gains) noexcept nogil
cdef void pose_constant(Planner* work) noexcept nogil
cdef void find_constant(Planner* work) noexcept nogil
cdef long descend_from(Planner* work, Plan* plan, Matrix gains) noexcept nogil
cdef void descend_from_one_pass(Planner* work, Plan* plan) noexcept nogil
cdef void descend_from_zero(Planner* work, Plan* plan) noexcept nogil
cdef void descend_from_random(Planner* work, Plan* plan) noexcept nogil
cdef void descend_from_shaken(Planner* work, Plan* plan) noexcept nogil
cdef void keep_incumbent(Plan* plan) noexcept nogil
cdef void finish_plan(Planner* work, Plan* plan) noexcept nogil
