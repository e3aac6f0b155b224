from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Matrix
from ..dense.real cimport Real


cdef Real find_resolvent(Matrix F, Matrix M, Matrix scratch, LapackWork* lapack) noexcept nogil
