from ..dense.matrix cimport Arena, Matrix, Stack
from ..equations.model cimport Model
from ..equations.spectrum cimport Spectrum
from .newton cimport Newton
from .objective cimport Objective


cdef struct Barrier:
    Objective both  # the plants, and then the same plants shifted
    Objective shifted  # the second half alone
    Stack A
    Stack B
    Stack Q
    Stack X0
    Spectrum spectrum


cdef void carve_barrier(Barrier* work, Arena* arena, const Model* model, int plants) noexcept nogil
cdef void set_barrier(const Objective* objective, Newton* newton, Barrier* work) noexcept nogil
cdef bint meets_decay(const Objective* objective, Matrix free, Newton* newton, Barrier* work) noexcept nogil
