from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Matrix


cdef double find_resolvent(Matrix F, Matrix M, Matrix scratch, LapackWork* lapack) noexcept nogil
