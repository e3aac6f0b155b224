from .matrix cimport Matrix

cdef enum:
    # Past this size LAPACK's many shifts at once are faster.
    LARGEST_FRANCIS = 128


cdef bint small_eigenvalues(Matrix A, Matrix spectrum) noexcept nogil
