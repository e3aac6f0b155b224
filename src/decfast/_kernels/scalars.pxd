"""Functions of one or two numbers. The C library's own exp, log and hypot would tie the wheel to a recent glibc."""

from libc.math cimport M_LN2, expm1, fabs, floor, frexp, ldexp, log1p, sqrt


cdef inline double hypot(double a, double b) noexcept nogil:
    cdef double longer = max(fabs(a), fabs(b))
    return longer * sqrt((a / longer) ** 2 + (b / longer) ** 2) if longer != 0 else fabs(a + b)


cdef inline double log(double x) noexcept nogil:
    cdef int exponent = 0
    cdef double mantissa = frexp(x, &exponent)
    return log1p(2 * mantissa - 1) + (exponent - 1) * M_LN2


cdef inline double exp(double x) noexcept nogil:
    cdef double exponent = floor(min(2000.0, max(-2000.0, x / M_LN2)))  # past that it is zero or infinite
    return ldexp(1 + expm1(x - exponent * M_LN2), <int> exponent)
