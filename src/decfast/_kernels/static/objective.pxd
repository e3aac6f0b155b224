from ..dense.matrix cimport Arena, Matrix, Stack
from ..dense.real cimport Real
from ..equations.kronecker cimport System
from ..equations.model cimport Model
from ..equations.inexact cimport InexactHessian
from ..equations.steady cimport Point, Slope


cdef struct Objective:
    # The sum of weights[t] times the steady cost of plants[t]. The plants share their sizes and their pattern.
    int count
    Model* plants
    double* weights
    double power  # above 1, the sum becomes this norm of the costs, which tends to the worst of them
    int barriers  # this many of the last terms only keep the gain from an edge, and have no part in the norm or in Abar


cdef struct Iterate:
    # A constant gain, and what it does to each plant.
    Matrix free
    Point* points
    Real cost
    Real norm  # the part of it without the barriers


cdef struct Derivatives:
    Slope* slopes  # one for each plant
    InexactHessian* inexact  # likewise
    Matrix gradient  # half of it
    System* system  # whose Ups and Y make Abar
    System mean
    double* weights  # the derivative of the objective by each cost
    Matrix norm_gradient  # of the part without the barriers
    Stack products  # each plant's own Hessian product,
    Stack hessians  # or its formed Hessian
    Stack scratch


cdef void carve_objective(Objective* objective, Arena* arena, int count) noexcept nogil
cdef void carve_iterate(Iterate* iterate, Arena* arena, const Model* model, int count) noexcept nogil
cdef void carve_derivatives(
    Derivatives* work, Arena* arena, const Model* model, int count, bint forms_hessian
) noexcept nogil
cdef Real evaluate(const Objective* objective, Iterate* iterate, Derivatives* work) noexcept nogil
cdef void forget_earlier_points(const Objective* objective, Derivatives* work) noexcept nogil
cdef void forget_hessian(const Objective* objective, Derivatives* work) noexcept nogil
cdef void differentiate_sum(const Objective* objective, Iterate* iterate, Derivatives* work) noexcept nogil
cdef void multiply_by_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, Real tolerance, Matrix direction, Matrix out
) noexcept nogil
cdef void form_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, Real tolerance, Matrix H
) noexcept nogil
