from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix, Stack
from ..dense.real cimport Real
from ..equations.model cimport Model
from .term cimport Linearization, Metric, Term


cdef struct Objective:
    # The weighted sum of some terms, whose plants share their sizes, their pattern and their limits.
    Term* terms
    int count
    int constraints  # this many of the last terms only keep the gain within limits. The others are costs
    double power  # above 1, the sum of the costs becomes this norm of them, which tends to the worst
    bint borrows_metric  # the costs have none, and take that of as many last terms, scaled to their own size
    bint is_lqr  # it has no saddle, and is best steered by its Hessian's direct part alone: Kleinman's method


cdef struct Iterate:
    Matrix free
    Real* values  # of each term
    Real cost
    Real norm  # the part of it without the constraints


cdef struct Derivatives:
    Linearization* parts  # one for each term
    double* weights  # the derivative of the objective by each term
    Matrix gradient
    Matrix norm_gradient  # of the part without the constraints
    Metric metric
    Metric mean  # where it is kept if several terms make it
    Stack products  # each term's own Hessian product,
    Stack hessians  # or its formed Hessian
    Stack scratch


cdef void carve_objective(Objective* objective, Arena* arena, int count) noexcept nogil
cdef void carve_iterate(Iterate* iterate, Arena* arena, const Model* model, int count) noexcept nogil
cdef void carve_derivatives(
    Derivatives* work, Arena* arena, const Model* model, int count, bint forms_hessian
) noexcept nogil
cdef Real evaluate(const Objective* objective, Iterate* trial) noexcept nogil
cdef void accept(const Objective* objective) noexcept nogil
cdef void begin_descent(const Objective* objective) noexcept nogil
cdef void differentiate_sum(const Objective* objective, const Iterate* iterate, Derivatives* work) noexcept nogil
cdef void draw_gradient(
    const Objective* objective, const Derivatives* work, uint64_t* state, Matrix out
) noexcept nogil
cdef void multiply_by_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, Real tolerance, Matrix direction, Matrix out
) noexcept nogil
cdef void form_hessian(
    const Objective* objective, Iterate* iterate, Derivatives* work, Real tolerance, Matrix H
) noexcept nogil


cdef inline Model* first_plant(const Objective* objective) noexcept nogil:
    """For what all of them share."""
    return objective.terms.plant
