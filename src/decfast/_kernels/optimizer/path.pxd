from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from ..options cimport Options
from ..outcome cimport Status
from .newton cimport Newton
from .objective cimport Iterate, Objective
from .term cimport Term

cdef enum:
    MOST_SMOOTHINGS = 3


cdef struct Review:
    double slack  # what is left of the smoothing. The cost is within a small multiple of this share of its minimum
    double least_cost  # that the rest of the path can come to
    bint is_admissible  # the gain keeps the limit
    bint is_hopeless  # no later stage will


cdef struct Smoothing:
    # Something that is not smooth, and the stages by which it is approached.
    void* work
    # Set the first stage, for a descent from newton.current.free. False if none can start there.
    bint (*begin)(void* work, Objective* staged, Newton* newton) noexcept nogil
    Review (*review)(void* work, const Objective* staged, const Iterate* end) noexcept nogil
    # Set the next stage, unless the slack has reached the goal.
    void (*tighten)(void* work, Objective* staged, const Iterate* end, double goal) noexcept nogil


cdef struct Path:
    Objective* costs
    Objective staged  # the costs, and the terms of the constraints
    Smoothing[MOST_SMOOTHINGS] smoothings
    int count
    long early_iterations  # the most in a stage, until a gain is admitted,
    long late_iterations  # and from then on
    double stage_tol
    long long past_the_mean  # the iterations of the latest path after its first stage, if that was the costs' mean
    bint has_met_rival  # the latest path was given up near the cost that it had to beat
    Matrix safe  # the end of the latest stage that was admissible


cdef void carve_path(Path* path, Arena* arena, const Model* model, int most_terms) noexcept nogil
cdef void clear_path(Path* path, Objective* costs) noexcept nogil
cdef Term* add_smoothing(Path* path, Smoothing smoothing, const Objective* constraints) noexcept nogil
cdef Status follow_path(Path* path, Newton* newton, const Options* options, double to_beat) noexcept nogil
