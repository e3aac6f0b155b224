"""The frequency response of a stiff system, by iterative refinement in twice the working precision.

Any change of basis moves each pole by the rounding of the fastest, and so does a plain solve where large entries
cancel. So the residuals here are those of the system as it was given.
"""

from libc.math cimport isinf

from ..dense.algebra cimport add, invert, negate
from ..dense.complexes cimport entry, from_parts
from ..dense.doubled cimport add_product, plain, set_doubled, take_doubled
from ..dense.lapack cimport carve_lapack
from ..dense.matrix cimport NN, at, set_zero, take

cdef enum:
    # Each gains the digits that a plain solve has. That is two where the poles lie fourteen decades apart.
    ROUNDS = 5


cdef void carve_refined(Refined* work, Arena* arena, int n, int inputs, int outputs) noexcept nogil:
    work.F, work.B = take(arena, 2 * n, 2 * n), take(arena, 2 * n, inputs)
    work.C, work.D = take(arena, 2 * outputs, 2 * n), take(arena, 2 * outputs, inputs)
    work.shift, work.shifted = take(arena, 2 * n, 2 * n), take(arena, 2 * n, 2 * n)
    work.inverse, work.outputs = take(arena, 2 * n, 2 * n), take_doubled(arena, 2 * outputs, inputs)
    work.states, work.residual = take_doubled(arena, 2 * n, inputs), take_doubled(arena, 2 * n, inputs)
    carve_lapack(&work.lapack, arena, 2 * n, False)


cdef void load_refined(Matrix closed, const double* scales, bint continuous, Refined* work) noexcept nogil:
    """From the corner of [[F, B], [C, D]]. The states' scales are powers of two, and so change no digit."""
    cdef int n = work.F.rows // 2, outputs = work.C.rows // 2, i, j
    work.continuous = continuous
    set_zero(work.F)
    set_zero(work.B)
    set_zero(work.C)
    set_zero(work.D)
    set_zero(work.shift)
    for j in range(n):
        for i in range(n):
            at(work.F, i, j)[0] = at(work.F, n + i, n + j)[0] = at(closed, i, j)[0] * (scales[j] / scales[i])
        for i in range(outputs):
            at(work.C, i, j)[0] = at(work.C, outputs + i, n + j)[0] = at(closed, n + i, j)[0] * scales[j]
    for j in range(work.B.cols):
        for i in range(n):
            at(work.B, i, j)[0] = at(closed, i, n + j)[0] / scales[i]
        for i in range(outputs):
            at(work.D, i, j)[0] = at(closed, n + i, n + j)[0]


cdef void set_shift(double frequency, Refined* work) noexcept nogil:
    """-s I, where s is i w or, in discrete time, z - 1 = 2 i w / (1 - i w)."""
    cdef double real = 0, imaginary = frequency
    cdef int n = work.F.rows // 2, i
    if not work.continuous:
        real, imaginary = -2 / (1 + 1 / (frequency * frequency)), 2 / (frequency + 1 / frequency)
    for i in range(n):
        at(work.shift, i, i)[0] = at(work.shift, n + i, n + i)[0] = -real
        at(work.shift, i, n + i)[0], at(work.shift, n + i, i)[0] = imaginary, -imaginary


cdef void respond_precisely(const void* context, double frequency, ComplexMatrix out) noexcept nogil:
    """x <- x + (sI - F)^-1 (B + F x - s x), from x = 0."""
    cdef Refined* work = <Refined*> context
    cdef int i, j, _round
    set_doubled(work.D, work.outputs)
    if not (work.continuous and isinf(frequency)):
        set_shift(frequency, work)
        add(work.F, work.shift, work.shifted)
        negate(work.shifted, work.shifted)
        invert(work.shifted, work.inverse, &work.lapack)  # a stable loop has no pole there
        set_zero(work.states.high)
        set_zero(work.states.low)
        for _round in range(ROUNDS):
            set_doubled(work.B, work.residual)
            add_product(NN, plain(work.F), work.states, work.residual)
            add_product(NN, plain(work.shift), work.states, work.residual)
            add_product(NN, plain(work.inverse), work.residual, work.states)
        add_product(NN, plain(work.C), work.states, work.outputs)
    for i in range(out.rows):
        for j in range(out.cols):
            entry(out, i, j)[0] = from_parts(at(work.outputs.high, i, j)[0], at(work.outputs.high, out.rows + i, j)[0])
