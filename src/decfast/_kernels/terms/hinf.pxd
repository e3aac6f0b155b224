from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from ..frequency.channels cimport Channels, Sampled
from ..frequency.slopes cimport Slopes
from ..optimizer.newton cimport Newton
from ..optimizer.objective cimport Objective
from ..optimizer.path cimport Path
from ..options cimport Options
from ..outcome cimport Status
from .decay cimport Barrier, Lagged


cdef enum:
    MOST_POWERS = 16


cdef struct Norm:
    # The term of one plant.
    Channels plant
    double power
    Sampled* current
    Sampled* trial
    Sampled[2] points
    Slopes slopes
    Lagged barrier


cdef struct Course:
    # Of one path.
    double[MOST_POWERS] limits  # where it seemed to be going at each power
    double cost  # of the barrier, after its latest stage


cdef struct Hinf:
    Objective norms  # a term for each plant
    Path* path
    Barrier* barrier
    const Newton* newton
    double tol
    int stages
    int level  # how often the power has risen
    int repeats  # of stages at this power
    bint is_settled  # the latest stage came to its end
    double norm  # after that stage
    double peak  # as it was last certified,
    Matrix certified  # for this gain,
    double doubt  # and the share by which that stage moved it, or else the slack
    # Toward an infimum that no gain attains.
    double weight  # of the barrier in the latest stage
    double least_cost  # of the barrier on this path
    double first_fastest  # the largest modulus of a pole after the first stage
    bint runs_off
    double left  # its share, which is about what is left to gain
    # Beside the path of the best gain so far.
    bint has_rival
    Course course
    Course best
    bint is_behind
    bint is_level


cdef void carve_hinf(Hinf* work, Arena* arena, const Model* model, int plants, int w, int z) noexcept nogil
cdef void aim_at_peak(Path* path, const Objective* costs, Barrier* barrier, Hinf* work) noexcept nogil
cdef Status follow_norms(
    Newton* newton, const Options* options, double to_beat, bint has_rival, Hinf* work
) noexcept nogil
cdef double worst_peak(Matrix free, Hinf* work) noexcept nogil


cdef inline Norm* norm_of(const Hinf* work, int t) noexcept nogil:
    return <Norm*> work.norms.terms[t].work
