from ..dense.matrix cimport Arena, Matrix, Stack
from ..equations.loop cimport Loop
from ..equations.model cimport Model
from ..equations.spectrum cimport Spectrum
from ..optimizer.objective cimport Iterate, Objective
from ..optimizer.path cimport Path
from ..optimizer.term cimport Term


cdef struct Barrier:
    Objective shifted  # the costs of the shifted plants
    const Objective* costs
    Term* staged  # its terms on the path
    double first_share
    double first_cost  # of the shifted plants, where the path began
    bint is_waiting  # its weight is not to fall after this stage,
    bint is_held  # or at all
    Stack A
    Stack B
    Stack Q
    Stack X0
    Loop loop
    Spectrum spectrum


cdef struct Lagged:
    # A term whose Hessian is kept for as long as it foretells the gradient.
    Term inner
    bint is_formed
    bint has_moved  # the trial is another gain than the current one, which each stage evaluates again
    double trial_cost
    double cost  # NaN until there is a current gain
    Matrix hessian
    Matrix gradient  # the inner term's
    Matrix trial
    Matrix current
    Matrix formed_at
    Matrix gradient_there
    Matrix moved


cdef void carve_lagged(Lagged* work, Arena* arena, const Model* model) noexcept nogil
cdef void lag_hessian(Term* term, Lagged* work) noexcept nogil
cdef void carve_barrier(Barrier* work, Arena* arena, const Model* model, int plants) noexcept nogil
cdef double barrier_cost(const Barrier* work, const Objective* staged, const Iterate* iterate) noexcept nogil
cdef void enforce_decay(Path* path, Barrier* work) noexcept nogil
cdef bint meets_decay(const Objective* costs, Matrix free, Barrier* work) noexcept nogil
