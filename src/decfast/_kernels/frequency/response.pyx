"""The frequency response of a system in Hessenberg form, in n^2 operations for each input (Laub)."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isinf
from libc.stdint cimport uint64_t

from ..dense.complexes cimport Complex, abs2, entry, from_parts, im, re, reciprocal, times
from ..dense.matrix cimport take
from ..random cimport uniform


cdef struct Column:
    # The parts lie apart, so that loops over them are vectorized.
    double* real
    double* imaginary


cdef void carve_system(System* system, Arena* arena, int n, int inputs, int outputs) noexcept nogil:
    system.n, system.inputs, system.outputs = n, inputs, outputs
    system.states = take(arena, n, outputs + n)
    system.sources = take(arena, inputs, outputs + n)
    system.work = take(arena, 2 * max(inputs + 2, 5), outputs + n)


cdef void resize_system(System* system, int inputs, int outputs) noexcept nogil:
    """To at most the sizes that it was carved for. Its entries are lost."""
    system.inputs, system.outputs, system.sources.rows = inputs, outputs, inputs
    system.states.cols = system.sources.cols = outputs + system.n


cdef inline Column column(const System* system, int index) noexcept nogil:
    return Column(at(system.work, 2 * index, 0), at(system.work, 2 * index + 1, 0))


cdef inline Complex element(Column x, int i) noexcept nogil:
    return from_parts(x.real[i], x.imaginary[i])


cdef inline void put(Complex value, Column x, int i) noexcept nogil:
    x.real[i], x.imaginary[i] = re(value), im(value)


cdef inline void load(const double* entries, Column x, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        x.real[i], x.imaginary[i] = entries[i], 0


cdef inline Complex eliminate(Column pivot, Complex inverse, Column x, int last) noexcept nogil:
    """Take from x the multiple of the pivot's column that would clear its last entry, and return its factor."""
    cdef Complex factor = times(element(x, last), inverse)
    cdef double a = re(factor), b = im(factor), real, imaginary
    cdef int i
    for i in range(last):
        real, imaginary = pivot.real[i], pivot.imaginary[i]
        x.real[i] -= a * real - b * imaginary
        x.imaginary[i] -= a * imaginary + b * real
    return factor


cdef void respond(const System* system, double frequency, ComplexMatrix out) noexcept nogil:
    """out = D + C (iw I - H)^-1 B, which is what column operations leave of D in [[C, D], [H - iw I, B]]."""
    cdef int n = system.n, outputs = system.outputs, i, j, k, last
    cdef Column pivot = column(system, system.inputs), other = column(system, system.inputs + 1)
    cdef Complex inverse
    for j in range(system.inputs):
        load(at(system.sources, j, 0), column(system, j), outputs + n)
    load(at(system.states, n - 1, 0), pivot, outputs + n)
    pivot.imaginary[outputs + n - 1] = -frequency
    for k in reversed(range(0 if isinf(frequency) else n)):
        last = outputs + k
        if k:
            load(at(system.states, k - 1, 0), other, last + 1)
            other.imaginary[last - 1] = -frequency
            if abs2(element(other, last)) > abs2(element(pivot, last)):
                pivot, other = other, pivot
        inverse = reciprocal(element(pivot, last))
        for j in range(system.inputs):
            eliminate(pivot, inverse, column(system, j), last)
        if k:
            eliminate(pivot, inverse, other, last)
            pivot, other = other, pivot
    for i in range(outputs):
        for j in range(system.inputs):
            entry(out, i, j)[0] = element(column(system, j), i)


cdef void find_eigenvector(const System* system, Complex pole, int seed, Matrix real, Matrix imaginary) noexcept nogil:
    """Of H, by one step of inverse iteration. Equal poles get independent ones from different seeds.

    Column operations G make (H - pole I) G triangular, as in `respond`. The vector is G y, where y solves that system.
    """
    cdef Column y = column(system, 0), factors = column(system, 1), pivot = column(system, 2), other = column(system, 3)
    cdef double* is_swapped = column(system, 4).real
    cdef double rounding = DBL_EPSILON * (fabs(re(pole)) + fabs(im(pole))), largest = 0
    cdef uint64_t state = seed
    cdef Complex inverse, carried, own
    cdef int n = system.n, k
    for k in range(n):
        put(uniform(&state), y, k)
    load(H_of(system, 0, n - 1), pivot, n)
    put(element(pivot, n - 1) - pole, pivot, n - 1)
    for k in reversed(range(n)):
        if k:
            load(H_of(system, 0, k - 1), other, k + 1)
            put(element(other, k - 1) - pole, other, k - 1)
            is_swapped[k] = abs2(element(other, k)) > abs2(element(pivot, k))
            if is_swapped[k]:
                pivot, other = other, pivot
        inverse = reciprocal(element(pivot, k) if abs2(element(pivot, k)) > rounding * rounding else rounding)
        put(eliminate(pivot, inverse, y, k), y, k)
        if k:
            put(eliminate(pivot, inverse, other, k), factors, k)
            pivot, other = other, pivot
    for k in range(1, n):
        carried = element(y, k - 1)
        own = element(y, k) - times(element(factors, k), carried)
        put(own if is_swapped[k] else carried, y, k - 1)
        put(carried if is_swapped[k] else own, y, k)
    for k in range(n):
        largest = max(largest, fabs(y.real[k]) + fabs(y.imaginary[k]))
    for k in range(n):
        real.data[k], imaginary.data[k] = y.real[k] * (1 / largest), y.imaginary[k] * (1 / largest)
