from libc.stdint cimport uint64_t

from ..dense.matrix cimport Matrix
from ..equations.model cimport Model


cdef struct Scales:
    # Typical sizes of the inputs and measurements, as rows, and the range of the loop's rates.
    Matrix inputs
    Matrix outputs
    double slowest
    double fastest


cdef void wake_states(
    const Model* model, const Scales* scales, double strength, uint64_t* state, Matrix free
) noexcept nogil
cdef void clear_states(const Model* model, Matrix free) noexcept nogil
