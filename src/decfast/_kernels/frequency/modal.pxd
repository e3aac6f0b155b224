from ..dense.complexes cimport ComplexMatrix
from ..dense.matrix cimport Arena, Matrix
from .loops cimport Loops


cdef struct Modal:
    # D + C (sI - diag(a) - N)^-1 B, where N is [[0, b], [-b, 0]] for each pair of poles a +- ib, and else zero.
    Matrix poles  # a and b
    Matrix Bt
    Matrix NBt
    Matrix Ct
    Matrix Dt
    # Scratch.
    Matrix factors
    Matrix states
    Matrix outputs


cdef void carve_modal(Modal* modal, Arena* arena, int n, int inputs, int outputs) noexcept nogil
cdef bint change_to_modes(Loops* loops) noexcept nogil
cdef void load_modes(const Loops* loops, Modal* modal) noexcept nogil
cdef void respond_by_modes(const void* modal, double frequency, ComplexMatrix out) noexcept nogil
