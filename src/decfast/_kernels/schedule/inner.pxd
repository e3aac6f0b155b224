from ..dense.algebra cimport JacobiWork
from ..dense.matrix cimport Arena, Matrix
from ..monitor cimport Monitor
from ..outcome cimport Status


cdef struct Inner:
    long iterations  # the paper's I
    bint literal
    bint has_matrix_Rbar
    double r  # Rbar = r I otherwise
    Matrix Rbar
    Matrix Rbar_factor  # L^-1, where Rbar = L L'
    Matrix solved
    Matrix whitened
    Matrix H
    Matrix T
    Matrix scratch
    Matrix vectors
    Matrix sums
    JacobiWork jacobi
    Monitor* monitor


cdef void carve_inner(Inner* inner, Arena* arena, int p, Monitor* monitor) noexcept nogil
cdef bint prepare_inner(Inner* inner) noexcept nogil
cdef Status update_gain(Inner* inner, Matrix Abar, Matrix minus_bbar, Matrix x) noexcept nogil
