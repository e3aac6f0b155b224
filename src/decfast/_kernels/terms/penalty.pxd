from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from ..frequency.excess cimport Excess
from ..frequency.survey cimport Survey
from ..optimizer.objective cimport Objective
from ..optimizer.path cimport Path
from ..optimizer.term cimport Term


cdef struct Peaks:
    # The term of one plant.
    Model plant  # as it really moves, whatever the discount
    Matrix A
    Matrix B
    Survey survey
    Excess* current
    Excess* trial
    Excess[2] points
    Matrix gradient


cdef struct Penalty:
    Objective peaks  # a term for each plant
    const Objective* costs
    Term* staged  # those terms on the path
    double first_weight  # as a multiple of the cost at the start
    # Logarithms of ratios to the limits.
    double tightening  # how far below them the penalty sets in
    double excess  # of the highest peak, after the latest stage
    double earlier_excess  # before the weight last rose
    bint is_settled  # the stage saw its peaks
    bint has_rival  # an admissible gain is known, so one is needed only at the end
    int stages
    int stalls
    Matrix nearest  # the gain with the least excess, over all paths
    double least_excess


cdef void carve_penalty(Penalty* work, Arena* arena, const Model* model, int plants) noexcept nogil
cdef void load_penalty(const Objective* costs, Penalty* work) noexcept nogil
cdef void enforce_margins(Path* path, Penalty* work) noexcept nogil
cdef bint meets_margins(Matrix free, Penalty* work) noexcept nogil
