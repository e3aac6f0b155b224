from ..dense.complexes cimport ComplexMatrix
from ..dense.matrix cimport Arena, Matrix
from ..scalars cimport log
from .parseval cimport Process


cdef struct Sample:
    # One loop's limit at one frequency. Its excess and gradient are in the same row of the grid's.
    int loop
    double frequency
    double curvature  # of the excess in log w, at a peak. Zero elsewhere


cdef struct Grid:
    # Evenly spaced in log w.
    double low
    double high
    double spacing
    int count
    double* frequencies
    ComplexMatrix responses  # of the plant
    double limit  # on each |S_ii|
    # At the latest gains.
    double cost
    double phase  # of the closed loop's characteristic polynomial, at the low end
    double excess  # the highest
    double coarse_error  # shares of the cost: what every second point alone would leave, and what each end does
    double low_error
    double high_error
    Matrix gradient  # these three are of the cost, over the cost
    Matrix metric  # Gauss-Newton's Hessian
    Matrix hessian  # its lower triangle
    Sample* samples
    Matrix excesses
    Matrix slopes
    Matrix drifts  # at a peak, the derivative of its slopes in log w
    Matrix stencil


cdef void carve_grid(Grid* grid, Arena* arena, const Process* process) noexcept nogil
cdef bint lay_frequencies(Grid* grid, Process* process) noexcept nogil
cdef bint is_accurate(Grid* grid, double tolerance) noexcept nogil
cdef bint survey_gains(Grid* grid, Process* process, Matrix gains, bint differentiate) noexcept nogil


cdef inline double merit(const Grid* grid, double penalty) noexcept nogil:
    return log(grid.cost) + penalty * max(grid.excess, 0.0)
