from ..dense.matrix cimport Arena, Matrix
from ..equations.kronecker cimport System
from ..equations.model cimport Model
from ..equations.steady cimport Point, Slope


cdef struct Objective:
    # The sum of weights[t] times the steady cost of plants[t]. The plants share their sizes and their pattern.
    int count
    Model* plants
    double* weights
    int barriers  # this many of the last terms only keep the gain from an edge, and have no part in Abar


cdef struct Iterate:
    # A constant gain, and what it does to each plant.
    Matrix free
    Point* points
    double cost


cdef struct Derivatives:
    Slope* slopes  # one for each plant
    Matrix gradient  # half of it
    System* system  # whose Ups and Y make Abar
    System mean
    Matrix share  # one plant's part of a vector,
    Matrix H_share  # and of a formed Hessian
    Matrix H_scratch


cdef void carve_objective(Objective* objective, Arena* arena, int count) noexcept nogil
cdef void carve_iterate(Iterate* iterate, Arena* arena, const Model* model, int count) noexcept nogil
cdef void carve_derivatives(
    Derivatives* work, Arena* arena, const Model* model, int count, bint forms_hessian
) noexcept nogil
cdef double evaluate(const Objective* objective, Iterate* iterate, Derivatives* work) noexcept nogil
cdef void differentiate_sum(const Objective* objective, Iterate* iterate, Derivatives* work) noexcept nogil
cdef void multiply_by_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, double tolerance, Matrix direction, Matrix out
) noexcept nogil
cdef void form_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, double tolerance, Matrix H
) noexcept nogil
