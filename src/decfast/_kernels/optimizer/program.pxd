from ..dense.matrix cimport Arena, Matrix


cdef struct Program:
    Matrix step
    int count  # of the constraints that are active,
    int* active  # their rows,
    double* multipliers  # and their multipliers
    # Scratch.
    Matrix inverse  # of H
    Matrix normals
    Matrix solved  # each normal times H^-1
    Matrix gram
    Matrix root
    Matrix direction
    Matrix overlaps
    Matrix rates


cdef void carve_program(Program* work, Arena* arena, int variables) noexcept nogil
cdef bint solve_program(Program* work, Matrix H, Matrix g, Matrix A, Matrix c) noexcept nogil
