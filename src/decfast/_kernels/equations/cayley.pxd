from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Matrix
from ..dense.real cimport Mask, Real


cdef Real find_resolvent(Matrix F, Matrix M, Matrix scratch, LapackWork* lapack) noexcept nogil
cdef Mask cayley_transform(Matrix F, Matrix D, Matrix M, Matrix scratch, LapackWork* lapack) noexcept nogil
