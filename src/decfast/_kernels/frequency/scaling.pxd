from ..dense.complexes cimport Complex, ComplexMatrix
from ..dense.lapack cimport LapackWork
from ..dense.matrix cimport Arena, Matrix
from ..monitor cimport Monitor


cdef struct Scaling:
    int size
    int count  # of samples
    const int* blocks
    ComplexMatrix samples  # S - I/2 at each frequency, zero between blocks
    double level
    Matrix log_d
    double* d
    double value  # the sum of the squared excesses
    double total  # the sum of the excesses
    # For each sample that passes the level, in rising order: M = D (S - I/2) D^-1 and M^H M = V diag(squares) V^H.
    int active_count
    int* active
    ComplexMatrix V
    ComplexMatrix MV
    double* squares
    double* slopes  # of the penalty in each square
    Matrix factor  # half of the Hessian in log d has the inverse factor' factor
    Monitor* monitor
    # Scratch.
    Matrix gradient
    Matrix step
    Matrix start
    Matrix hessian
    Matrix ridged
    Matrix ratios  # d[i] / d[j]
    double* values
    ComplexMatrix M
    ComplexMatrix first
    ComplexMatrix second
    ComplexMatrix pairs
    LapackWork lapack


cdef void carve_scaling(Scaling* scaling, Arena* arena, int size, int capacity, Monitor* monitor) noexcept nogil
cdef void set_sample(Scaling* scaling, int index, ComplexMatrix S, double offset) noexcept nogil
cdef double minimize_excess(Scaling* scaling) noexcept nogil
cdef double measure_samples(Scaling* scaling, double floor, double* heights) noexcept nogil
cdef void solve_scaling_hessian(Scaling* scaling, Matrix b, Matrix out) noexcept nogil
cdef void add_slope(Scaling* scaling, int active, ComplexMatrix out) noexcept nogil
cdef void add_slope_change(Scaling* scaling, int active, ComplexMatrix dS, ComplexMatrix out) noexcept nogil
cdef void add_slope_change_in_d(Scaling* scaling, int active, int loop, ComplexMatrix out) noexcept nogil
