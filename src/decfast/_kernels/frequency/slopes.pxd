from ..dense.complexes cimport ComplexMatrix
from ..dense.matrix cimport Arena, Matrix
from .channels cimport Channels, Sampled


cdef struct Slopes:
    Matrix gradient  # halves of those of N
    Matrix hessian
    # At one frequency, with T and L over N.
    ComplexMatrix response  # [[T, L], [Z, Y]]
    ComplexMatrix T
    ComplexMatrix L
    ComplexMatrix Z
    ComplexMatrix V
    ComplexMatrix left  # (T V)^H L
    ComplexMatrix right  # Z V
    double* squares
    double* powers  # squares^(p/2 - 1)
    # Scratch.
    ComplexMatrix TV
    ComplexMatrix LL
    ComplexMatrix ZZ
    ComplexMatrix pull
    Matrix rows
    Matrix scaled
    Matrix beside


cdef void carve_slopes(Slopes* work, Arena* arena, const Channels* plant) noexcept nogil
cdef void differentiate_norm(Channels* plant, Sampled* loop, double power, Slopes* work) noexcept nogil
