from .matrix cimport Matrix
from .real cimport Mask


cdef Mask invert_semidefinite(Matrix A, Matrix scratch, Matrix inverse) noexcept nogil
cdef bint factor_semidefinite(Matrix A, Matrix factor) noexcept nogil
cdef Mask is_singular(Matrix A, Matrix scratch, Matrix inverse) noexcept nogil
