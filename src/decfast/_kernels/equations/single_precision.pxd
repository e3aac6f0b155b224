from ..dense.matrix cimport Arena, Matrix, Region, Stack


cdef struct SingleSum:
    float* powers
    float* Z
    float* scratch
    double* sizes  # of the states, which are their units here; then the reciprocals
    int n
    Region memory


cdef void carve_single_sum(SingleSum* work, Arena* arena, int n) noexcept nogil
cdef void measure_states(Matrix X, SingleSum* work) noexcept nogil
cdef void round_powers(Stack powers, int count, SingleSum* work) noexcept nogil
cdef double begin_single_sum(SingleSum* work, Matrix Z, bint transposed) noexcept nogil
cdef void add_single_terms(SingleSum* work, int level, bint transposed) noexcept nogil
cdef void end_single_sum(const SingleSum* work, double size, bint transposed, Matrix Z) noexcept nogil
