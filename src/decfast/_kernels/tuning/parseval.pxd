from libc.math cimport atan2

from ..dense.complexes cimport Complex, ComplexMatrix, conjugate, im, re, times
from ..dense.matrix cimport Arena, Matrix
from ..monitor cimport Monitor
from .cascade cimport Cascade, Delays

cdef enum:
    PROPORTIONAL
    INTEGRAL
    DERIVATIVE


cdef struct Term:
    # One free entry of Kp, Ki or Kd.
    int kind
    int input
    int output
    Complex factor  # 1, 1 / s or s / (Tf s + 1), at the latest frequency


cdef struct Process:
    # The plant leads from u and the steps, those in the set-points first, to y and the weighted deviations z.
    Cascade plant
    int loops
    int count  # of terms
    Term* terms
    Matrix setpoints
    Matrix filters  # zero for PI
    Monitor* monitor
    # At the latest frequency.
    ComplexMatrix inner  # [S, U]
    ComplexMatrix outer  # [[G S, Y], [Gz S, Z]]
    Complex determinant  # of I + C G
    # Scratch.
    ComplexMatrix adjoint
    ComplexMatrix errors
    ComplexMatrix pulls
    int* exchanged


cdef void carve_process(Process* process, Arena* arena) noexcept nogil
cdef void close_process(Process* process, Matrix gains, double w, ComplexMatrix response) noexcept nogil
cdef void close_at(Process* process, Matrix gains, double w, Delays delays, bint with_steps) noexcept nogil
cdef double cost_density(const Process* process, double w) noexcept nogil
cdef void add_cost_derivatives(
    Process* process, double weight, Matrix gradient, Matrix metric, Matrix hessian
) noexcept nogil
cdef double excess_with_gradient(const Process* process, int loop, double limit, double* gradient) noexcept nogil
cdef void add_excess_hessian(Process* process, int loop, double limit, double weight, Matrix hessian) noexcept nogil


cdef inline double angle_between(Complex first, Complex second) noexcept nogil:
    cdef Complex turn = times(second, conjugate(first))
    return atan2(im(turn), re(turn))
