from ..dense.complexes cimport ComplexMatrix
from ..dense.matrix cimport Arena, Matrix
from ..equations.model cimport Model
from .scaling cimport Scaling


cdef struct Samples:
    # The limits, either of which may be infinite, and the responses of a stable reference gain K0.
    double sensitivity  # on each |S_ii|
    double disk  # on the singular values of D (S - I/2) D^-1: 1 / alpha
    int loops  # the plant's own inputs
    int count
    int capacity
    double* frequencies
    ComplexMatrix responses  # S0 above Z0 = C (sI - F0)^-1 B, at each frequency
    Matrix reference  # the free entries of K0
    double* units  # of the inputs, in those responses
    int* blocks
    Matrix log_d  # where each search for D starts


cdef struct Excess:
    # The penalty at one gain.
    double value
    ComplexMatrix R  # (I - (K - K0) Z0)^-1 and S, at each frequency
    ComplexMatrix S
    Scaling scaling
    int active_count
    int* active  # the frequencies at which a limit is passed
    int* in_scaling  # the place of each among those that are active in the scaling, or -1
    ComplexMatrix Z  # for each of them
    ComplexMatrix pull  # slope^H S
    Matrix mixed  # the second derivatives in log d and K
    bint has_mixed
    # Scratch.
    Matrix change
    Matrix along_d
    Matrix step_in_d
    ComplexMatrix E
    ComplexMatrix dS
    ComplexMatrix slope
    ComplexMatrix total
    int* exchanged


cdef void carve_samples(Samples* samples, Arena* arena, const Model* model, int loops, int capacity) noexcept nogil
cdef void carve_excess(Excess* excess, Arena* arena, const Model* model, const Samples* samples) noexcept nogil
cdef double excess_at(const Model* model, const Samples* samples, Matrix free, Excess* excess) noexcept nogil
cdef void excess_gradient(const Model* model, Samples* samples, Excess* excess, Matrix out) noexcept nogil
cdef void excess_hessian_product(
    const Model* model, const Samples* samples, Excess* excess, Matrix direction, Matrix out
) noexcept nogil
