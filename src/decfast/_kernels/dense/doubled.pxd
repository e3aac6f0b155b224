from .matrix cimport Arena, Form, Matrix


cdef struct Doubled:
    # Each entry is high + low, which holds 32 digits. A plain matrix has no low part.
    Matrix high
    Matrix low


cdef Doubled take_doubled(Arena* arena, int rows, int cols) noexcept nogil
cdef Doubled plain(Matrix A) noexcept nogil
cdef void set_doubled(Matrix A, Doubled out) noexcept nogil
cdef void set_diagonal(double value, Doubled out) noexcept nogil
cdef void copy_doubled(Doubled A, Doubled out) noexcept nogil
cdef void set_product(Form form, Doubled A, Doubled B, Doubled out) noexcept nogil
cdef void add_product(Form form, Doubled A, Doubled B, Doubled out) noexcept nogil
cdef double doubled_dot(Doubled A, Doubled B) noexcept nogil
