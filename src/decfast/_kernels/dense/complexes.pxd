"""Small complex matrices, without padding. The result comes last, and is never a factor.

Cython takes a `Complex` for a double, and so leaves its arithmetic to C. Divide by one through `reciprocal`.
"""

from .lapack cimport LapackWork
from .matrix cimport Arena, expect, reserve


cdef extern from * nogil:
    """
    typedef double _Complex Complex;
    static inline double real_part(Complex z) { return __real__ z; }
    static inline double imaginary_part(Complex z) { return __imag__ z; }
    static inline Complex from_parts(double x, double y) { Complex z; __real__ z = x; __imag__ z = y; return z; }
    """
    ctypedef double Complex

    double re "real_part"(Complex z)
    double im "imaginary_part"(Complex z)
    Complex from_parts(double x, double y)


cdef struct ComplexMatrix:
    Complex* data
    int rows
    int cols


cdef void multiply(ComplexMatrix A, ComplexMatrix B, ComplexMatrix out) noexcept nogil
cdef void add_multiplied(ComplexMatrix A, ComplexMatrix B, ComplexMatrix out) noexcept nogil
cdef void multiply_hn(ComplexMatrix A, ComplexMatrix B, ComplexMatrix out) noexcept nogil
cdef void multiply_nh(ComplexMatrix A, ComplexMatrix B, ComplexMatrix out) noexcept nogil
cdef bint invert_complex(ComplexMatrix A, int* exchanged) noexcept nogil
cdef bint is_norm_below(ComplexMatrix M, double level, ComplexMatrix scratch) noexcept nogil
cdef void decompose(
    ComplexMatrix M, double* squares, ComplexMatrix V, ComplexMatrix scratch, LapackWork* work
) noexcept nogil
cdef double largest_singular_value(
    ComplexMatrix M, double* squares, ComplexMatrix scratch, LapackWork* work
) noexcept nogil


cdef inline Complex conjugate(Complex z) noexcept nogil:
    return from_parts(re(z), -im(z))


cdef inline Complex times(Complex a, Complex b) noexcept nogil:
    """a b, without C's care for infinities, which keeps a loop from being vectorized."""
    return from_parts(re(a) * re(b) - im(a) * im(b), re(a) * im(b) + im(a) * re(b))


cdef inline double inner(Complex a, Complex b) noexcept nogil:
    """Re(conj(a) b)"""
    return re(a) * re(b) + im(a) * im(b)


cdef inline double abs2(Complex z) noexcept nogil:
    return inner(z, z)


cdef inline Complex reciprocal(Complex z) noexcept nogil:
    return conjugate(z) * (1 / abs2(z))


cdef inline ComplexMatrix take_complex(Arena* arena, int rows, int cols, size_t count) noexcept nogil:
    """The first of `count` matrices in a row."""
    return ComplexMatrix(<Complex*> reserve(arena, 2 * count * rows * cols), rows, cols)


cdef inline ComplexMatrix nth_complex(ComplexMatrix first, size_t index) noexcept nogil:
    first.data += index * first.rows * first.cols
    return first


cdef inline Complex* entry(ComplexMatrix A, int i, int j) noexcept nogil:
    expect(0 <= i < A.rows and 0 <= j < A.cols)
    return A.data + <size_t> i * A.cols + j


cdef inline void clear(ComplexMatrix A) noexcept nogil:
    cdef size_t i
    for i in range(<size_t> A.rows * A.cols):
        A.data[i] = 0
