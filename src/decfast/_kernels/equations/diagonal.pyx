"""Stein and Lyapunov equations whose F is diagonal but for 2-by-2 blocks, each of which multiplies by a complex pole.

A 2-by-2 block of Z is the map z -> alpha z + beta conj(z). Between the poles s and t, F Z F' multiplies alpha by
s conj(t) and beta by s t, and F Z + Z F' by their sums. So each is solved by one division. A real pole is a block
with its second row and column left out.
"""

from ..dense.matrix cimport at


cdef struct Complex:
    double real
    double imag


cdef inline Complex solved(Complex source, Complex s, Complex t, bint continuous) noexcept nogil:
    """source / (1 - s t), or source / -(s + t)."""
    cdef double real = -s.real - t.real if continuous else 1 - s.real * t.real + s.imag * t.imag
    cdef double imag = -s.imag - t.imag if continuous else -s.real * t.imag - s.imag * t.real
    cdef double size2 = real * real + imag * imag
    real, imag = real / size2, imag / size2
    return Complex(source.real * real + source.imag * imag, source.imag * real - source.real * imag)


cdef inline void solve_block(Matrix Z, int i, int j, Complex s, Complex t, bint continuous) noexcept nogil:
    cdef double[4] left_out = [0, 0, 0, 0]
    cdef double* a = at(Z, i, j)
    cdef double* b = at(Z, i, j + 1) if t.imag else left_out + 1
    cdef double* c = at(Z, i + 1, j) if s.imag else left_out + 2
    cdef double* d = at(Z, i + 1, j + 1) if s.imag and t.imag else left_out + 3
    cdef Complex alpha = solved(Complex((a[0] + d[0]) / 2, (c[0] - b[0]) / 2), s, Complex(t.real, -t.imag), continuous)
    cdef Complex beta = solved(Complex((a[0] - d[0]) / 2, (c[0] + b[0]) / 2), s, t, continuous)
    a[0], b[0] = alpha.real + beta.real, beta.imag - alpha.imag
    c[0], d[0] = alpha.imag + beta.imag, alpha.real - beta.real


cdef void solve_diagonal(Matrix poles, bint continuous, bint transposed, Matrix Z) noexcept nogil:
    """As `solve_moment_stein` or, `transposed`, `solve_cost_stein`, but for the lower triangle only."""
    cdef double sign = -1 if transposed else 1
    cdef Complex s, t
    cdef int i = 0, j
    while i < Z.rows:
        s, j = Complex(at(poles, 0, i)[0], sign * at(poles, 1, i)[0]), 0
        while j <= i:
            t = Complex(at(poles, 0, j)[0], sign * at(poles, 1, j)[0])
            solve_block(Z, i, j, s, t, continuous)
            j += 2 if t.imag else 1
        i += 2 if s.imag else 1
