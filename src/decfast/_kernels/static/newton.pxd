from libc.stdint cimport uint64_t

from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport History, Model, Status
from ..equations.preconditioner cimport Preconditioner
from ..equations.steady cimport Point, Slope


cdef struct Newton:
    Point point  # the current gain
    Point trial
    Slope slope
    Preconditioner preconditioner
    bint forms_hessian
    Matrix H
    Matrix H_scratch
    Matrix origin  # where the line search began
    Matrix step
    Matrix r  # conjugate gradients: residual, preconditioned residual, direction and its product with H
    Matrix z
    Matrix d
    Matrix Hd
    History history
    double residual
    uint64_t random_state


cdef void carve_newton(Newton* work, Arena* arena, const Model* model, int history_rows) noexcept nogil
cdef Status minimize(const Model* model, Newton* work, double tol, long max_iter, bint confirm) noexcept nogil
