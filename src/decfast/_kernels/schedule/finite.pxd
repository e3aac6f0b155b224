from ..dense.matrix cimport Arena, Matrix
from ..equations.cost cimport Tally
from ..equations.floor cimport Floors
from ..equations.model cimport Model, Outcome
from ..static.search cimport Search
from ..static.solve cimport Static
from .lbfgs cimport Descent


cdef struct FiniteOptions:
    int steps
    double tol
    long max_iter
    double floor


cdef struct Finite:
    FiniteOptions options
    bint has_K0
    Matrix K0  # a row of free entries for each step
    Matrix best  # the result
    Model design  # with the floor
    Floors floors
    Search search
    Descent descent
    Tally tally
    Static constant


cdef void carve_finite(Finite* work, Arena* arena, const Model* model, int history_rows) noexcept nogil
cdef Outcome solve_finite(const Model* model, Finite* work) noexcept nogil
