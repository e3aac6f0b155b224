from ..dense.complexes cimport Complex, ComplexMatrix
from ..dense.matrix cimport Arena, Matrix, at


cdef struct System:
    # D + C (sI - H)^-1 B for an upper Hessenberg H, held column by column.
    int n
    int inputs
    int outputs
    Matrix states  # row j is column j of [C; H]
    Matrix sources  # row j is column j of [D; B]
    Matrix work


cdef void carve_system(System* system, Arena* arena, int n, int inputs, int outputs) noexcept nogil
cdef void resize_system(System* system, int inputs, int outputs) noexcept nogil
cdef void respond(const System* system, double frequency, ComplexMatrix out) noexcept nogil
cdef void find_eigenvector(const System* system, Complex pole, int seed, Matrix real, Matrix imaginary) noexcept nogil


cdef inline double* H_of(const System* system, int i, int j) noexcept nogil:
    return at(system.states, j, system.outputs + i)


cdef inline double* B_of(const System* system, int i, int j) noexcept nogil:
    return at(system.sources, j, system.outputs + i)


cdef inline double* C_of(const System* system, int i, int j) noexcept nogil:
    return at(system.states, j, i)


cdef inline double* D_of(const System* system, int i, int j) noexcept nogil:
    return at(system.sources, j, i)
