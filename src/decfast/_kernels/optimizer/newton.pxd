from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix
from ..dense.real cimport Mask, Real
from ..equations.model cimport Model
from ..equations.preconditioner cimport Preconditioner
from ..outcome cimport History, Status
from .objective cimport Derivatives, Iterate, Objective


cdef struct Newton:
    Iterate current
    Iterate trial
    Derivatives derivatives
    Preconditioner preconditioner
    bint is_stiff  # the objective is nearly the largest of several smooth ones
    bint forms_hessian
    Matrix H
    Matrix new_H
    Matrix origin  # where the line search began
    Matrix step
    Matrix r  # conjugate gradients: residual, preconditioned residual, direction and its product with H
    Matrix z
    Matrix d
    Matrix Hd
    History history
    Real residual
    Real iterations
    uint64_t random_state


cdef void carve_newton(
    Newton* work, Arena* arena, const Model* model, int terms, int history_rows, bint is_stiff
) noexcept nogil
cdef void accept_trial(const Objective* objective, Newton* work, Mask except_for) noexcept nogil
cdef Real stand_at(const Objective* objective, Newton* work) noexcept nogil
cdef Status minimize(const Objective* objective, Newton* work, double tol, long max_iter, bint confirm) noexcept nogil
