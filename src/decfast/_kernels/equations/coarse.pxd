from ..dense.matrix cimport Arena, Matrix, Region, Stack


cdef struct Coarse:
    float* powers
    float* Z
    float* scratch
    double* sizes  # of the states, which are their units here; then the reciprocals
    int n
    Region memory


cdef void carve_coarse(Coarse* work, Arena* arena, int n) noexcept nogil
cdef void measure_states(Matrix X, Coarse* work) noexcept nogil
cdef void coarsen(Stack powers, int count, Coarse* work) noexcept nogil
cdef double begin_coarse_sum(Coarse* work, Matrix Z, bint transposed) noexcept nogil
cdef void add_coarse_terms(Coarse* work, int level, bint transposed) noexcept nogil
cdef void end_coarse_sum(const Coarse* work, double size, bint transposed, Matrix Z) noexcept nogil
