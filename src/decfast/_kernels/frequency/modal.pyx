"""The frequency response of a system in real modal form, which is one matrix product.

Eigenvectors that are nearly parallel lose its digits, so it is to be checked against that of the Hessenberg form.
"""

from libc.math cimport isinf

from ..dense.algebra cimport gemm_nn, invert
from ..dense.complexes cimport entry, from_parts
from ..dense.matrix cimport at, row, take
from .response cimport find_eigenvector


cdef void carve_modal(Modal* modal, Arena* arena, int n, int inputs, int outputs) noexcept nogil:
    modal.Bt, modal.NBt, modal.factors = take(arena, inputs, n), take(arena, inputs, n), take(arena, 4, n)
    modal.Ct, modal.Dt = take(arena, n, outputs), take(arena, inputs, outputs)
    modal.states, modal.outputs = take(arena, 2 * inputs, n), take(arena, 2 * inputs, outputs)


cdef bint change_to_modes(Loops* loops) noexcept nogil:
    """After `reduce_loops`, its Bt and Ct <- those in the basis of the eigenvectors. False if they are no basis."""
    cdef Matrix poles = loops.spectrum.values, Vt = loops.Ft, inverse = loops.Q, second
    cdef double real, imaginary
    cdef int k
    for k in range(poles.cols):
        real, imaginary = at(poles, 0, k)[0], at(poles, 1, k)[0]
        if imaginary >= 0:  # the first of a pair
            second = row(Vt, k + 1) if imaginary else row(inverse, 0)
            find_eigenvector(&loops.system, from_parts(real, imaginary), k, row(Vt, k), second)
    gemm_nn(Vt, loops.new_Ct, loops.Ct)
    if not invert(Vt, inverse, &loops.spectrum.lapack):
        return False
    gemm_nn(loops.new_Bt, inverse, loops.Bt)
    return True


cdef void load_modes(const Loops* loops, Modal* modal) noexcept nogil:
    """Of the first inputs and outputs, as many as it was carved for."""
    cdef const double* b = at(loops.spectrum.values, 1, 0)
    cdef int i, j, k
    modal.poles = loops.spectrum.values
    for j in range(modal.Bt.rows):
        for k in range(modal.Bt.cols):
            at(modal.Bt, j, k)[0] = at(loops.Bt, j, k)[0]
            at(modal.NBt, j, k)[0] = b[k] * at(loops.Bt, j, k + (b[k] > 0) - (b[k] < 0))[0]
        for i in range(modal.Dt.cols):
            at(modal.Dt, j, i)[0] = at(loops.Dt, j, i)[0]
    for k in range(modal.Ct.rows):
        for i in range(modal.Ct.cols):
            at(modal.Ct, k, i)[0] = at(loops.Ct, k, i)[0]


cdef inline void mix(const double* a, const double* x, const double* b, const double* y, Matrix out) noexcept nogil:
    cdef int k
    for k in range(out.cols):
        out.data[k] = a[k] * x[k] + b[k] * y[k]


cdef void respond_by_modes(const void* work, double frequency, ComplexMatrix out) noexcept nogil:
    """The states are ((s - a) B + N B) / ((s - a)^2 + b^2)."""
    cdef const Modal* modal = <const Modal*> work
    cdef const double* a = at(modal.poles, 0, 0)
    cdef const double* b = at(modal.poles, 1, 0)
    cdef double* x = at(modal.factors, 0, 0)  # x + iy = 1 / ((s - a)^2 + b^2)
    cdef double* y = at(modal.factors, 1, 0)
    cdef double* u = at(modal.factors, 2, 0)  # u + iv = (s - a) (x + iy)
    cdef double* v = at(modal.factors, 3, 0)
    cdef double w = 0 if isinf(frequency) else frequency, one = not isinf(frequency), real, imaginary, inverse
    cdef int n = modal.poles.cols, i, j, k
    for k in range(n):
        real, imaginary = a[k] * a[k] + (b[k] - w) * (b[k] + w), 2 * a[k] * w
        inverse = one / (real * real + imaginary * imaginary)
        x[k], y[k] = real * inverse, imaginary * inverse
    for k in range(n):
        u[k] = -a[k] * x[k] - w * y[k]
    for k in range(n):
        v[k] = w * x[k] - a[k] * y[k]
    for j in range(out.cols):
        mix(u, at(modal.Bt, j, 0), x, at(modal.NBt, j, 0), row(modal.states, 2 * j))
        mix(v, at(modal.Bt, j, 0), y, at(modal.NBt, j, 0), row(modal.states, 2 * j + 1))
    gemm_nn(modal.states, modal.Ct, modal.outputs)
    for j in range(out.cols):
        for i in range(out.rows):
            real, imaginary = at(modal.outputs, 2 * j, i)[0], at(modal.outputs, 2 * j + 1, i)[0]
            entry(out, i, j)[0] = from_parts(at(modal.Dt, j, i)[0] + real, imaginary)
