"""PID loops at one frequency: their share of the cost by Parseval's formula, their sensitivity, and the derivatives.

With C = Kp + Ki / s + Kd s / (Tf s + 1) and S = (I + C G)^-1, the signals U, Y and Z are s times the transforms of
u, y and z, with a column for each step. A change in the gain a, from y_j to u_i, adds E_a = factor (r_j - Y_j) to the
input i, without the r_j for a derivative. So

    J = integral of |Z|^2 / (pi w^2) dw        dZ / da = (Gz S)_i E_a        dE_a / db = -factor_a (G S)_(j_a, i_b) E_b
"""

from libc.math cimport M_PI, sqrt
from libc.string cimport memcpy

from ..dense.complexes cimport abs2, clear, entry, from_parts, reciprocal, take_complex
from ..dense.matrix cimport at, reserve_structs, take
from .cascade cimport carve_cascade, transfer
from .rows cimport add_multiple, inner_product, scale_row


cdef void carve_process(Process* process, Arena* arena) noexcept nogil:
    """Once its sizes are set."""
    cdef int m = process.loops, width = process.plant.inputs
    carve_cascade(&process.plant, arena)
    process.terms = <Term*> reserve_structs(arena, process.count, sizeof(Term))
    process.setpoints, process.filters = take(arena, 1, m), take(arena, 1, m)
    process.inner, process.adjoint = take_complex(arena, m, width, 1), take_complex(arena, m, width, 1)
    process.outer = take_complex(arena, process.plant.outputs, width, 1)
    process.errors = take_complex(arena, process.count, width - m, 1)
    process.pulls = take_complex(arena, process.count, m, 1)
    process.exchanged = <int*> reserve_structs(arena, m, sizeof(int))


cdef inline Complex eliminate(ComplexMatrix X) noexcept nogil:
    """[M, V] <- [M^-1, M^-1 V], and returns det M. It closes the loops in turn, since pivots would need units."""
    cdef Complex determinant = 1, factor
    cdef int i, k
    for k in range(X.rows):
        determinant, factor = times(determinant, entry(X, k, k)[0]), reciprocal(entry(X, k, k)[0])
        entry(X, k, k)[0] = 1
        scale_row(factor, entry(X, k, 0), X.cols)
        for i in range(X.rows):
            if i != k:
                factor = -entry(X, i, k)[0]
                entry(X, i, k)[0] = 0
                add_multiple(factor, entry(X, k, 0), entry(X, i, 0), X.cols)
    return determinant


cdef void close_process(Process* process, Matrix gains, double w, ComplexMatrix response) noexcept nogil:
    """From the plant's response at w: all of it, or G alone."""
    cdef int m = process.loops, width = response.cols, a, i, j
    cdef Term* term
    cdef Complex gain
    process.inner.cols, process.outer.rows, process.outer.cols = width, response.rows, width
    cdef ComplexMatrix X = process.inner, outer = process.outer
    clear(X)
    for i in range(m):
        entry(X, i, i)[0] = 1
    for a in range(process.count):
        term = &process.terms[a]
        i, j = term.input, term.output
        if term.kind == DERIVATIVE:
            term.factor = reciprocal(from_parts(process.filters.data[j], -1 / w))
        else:
            term.factor = from_parts(0, -1 / w) if term.kind == INTEGRAL else 1
        gain = gains.data[a] * term.factor
        add_multiple(gain, entry(response, j, 0), entry(X, i, 0), m)
        if width > m:
            add_multiple(-gain, entry(response, j, m), entry(X, i, m), width - m)
            entry(X, i, m + j)[0] += gain * (process.setpoints.data[j] * (term.kind != DERIVATIVE))
    process.determinant = eliminate(X)
    memcpy(outer.data, response.data, sizeof(Complex) * response.rows * width)
    for i in range(response.rows):
        for j in range(m):
            entry(outer, i, j)[0] = 0
        for j in range(m):
            if entry(response, i, j)[0] != 0:
                add_multiple(entry(response, i, j)[0], entry(X, j, 0), entry(outer, i, 0), width)


cdef void close_at(Process* process, Matrix gains, double w, Delays delays, bint with_steps) noexcept nogil:
    cdef Cascade* plant = &process.plant
    cdef int outputs = plant.outputs if with_steps else process.loops
    cdef int inputs = plant.inputs if with_steps else process.loops
    close_process(process, gains, w, transfer(plant, from_parts(0, w), delays, outputs, inputs))


cdef double cost_density(const Process* process, double w) noexcept nogil:
    cdef double total = 0
    cdef int i, j
    for i in range(process.loops, process.outer.rows):
        for j in range(process.loops, process.outer.cols):
            total += abs2(entry(process.outer, i, j)[0])
    return total / (M_PI * w * w)


cdef inline Complex coupling(const Process* process, const Term* term, int loop) noexcept nogil:
    """What a signal that is added to this input takes from the term's error."""
    return times(term.factor, entry(process.outer, term.output, loop)[0])


cdef inline double bending(const Process* process, int a, int b, Complex pull_a, Complex pull_b) noexcept nogil:
    """The second derivative of a linear function of U that changes by pull_a where E_a is added to b's input."""
    cdef const Term* first = &process.terms[a]
    cdef const Term* second = &process.terms[b]
    return -re(
        times(coupling(process, first, second.input), pull_b) + times(coupling(process, second, first.input), pull_a)
    )


cdef void add_cost_derivatives(
    Process* process, double weight, Matrix gradient, Matrix metric, Matrix hessian
) noexcept nogil:
    """Of weight |Z|^2 / 2, in the lower triangles. `metric` gets Gauss-Newton's part, and `hessian` the rest."""
    cdef ComplexMatrix outer = process.outer, adjoint = process.adjoint, E = process.errors, pulls = process.pulls
    cdef int m = process.loops, steps = E.cols, a, b, i, j
    cdef const Term* term
    cdef Complex overlap
    clear(adjoint)  # (Gz S)^H [Gz S, Z]
    for j in range(m, outer.rows):
        for i in range(m):
            add_multiple(conjugate(entry(outer, j, i)[0]), entry(outer, j, 0), entry(adjoint, i, 0), outer.cols)
    for a in range(process.count):
        term = &process.terms[a]
        for j in range(steps):
            entry(E, a, j)[0] = times(-term.factor, entry(outer, term.output, m + j)[0])
        entry(E, a, term.output)[0] += term.factor * (process.setpoints.data[term.output] * (term.kind != DERIVATIVE))
        for i in range(m):
            entry(pulls, a, i)[0] = inner_product(entry(adjoint, i, m), entry(E, a, 0), steps)
        gradient.data[a] += weight * re(entry(pulls, a, term.input)[0])
        for b in range(a + 1):
            i, j = term.input, process.terms[b].input
            overlap = inner_product(entry(E, a, 0), entry(E, b, 0), steps)
            at(metric, a, b)[0] += weight * re(times(entry(adjoint, i, j)[0], overlap))
            at(hessian, a, b)[0] += weight * bending(process, a, b, entry(pulls, a, j)[0], entry(pulls, b, i)[0])


cdef inline Complex log_slope(const Process* process, int loop, Complex inverse, int a, int through) noexcept nogil:
    """With the term's own input for `through`, d log S_ii / da. `inverse` is 1 / S_ii."""
    cdef Complex path = times(entry(process.inner, loop, through)[0], coupling(process, &process.terms[a], loop))
    return -times(inverse, path)


cdef double excess_with_gradient(const Process* process, int loop, double limit, double* gradient) noexcept nogil:
    """1 - limit / |S_ii|. It is concave in the gains of that loop, so a step that keeps its tangent keeps the limit."""
    cdef Complex inverse = reciprocal(entry(process.inner, loop, loop)[0])
    cdef double room = limit * sqrt(abs2(inverse))
    cdef int a
    for a in range(process.count):
        gradient[a] = room * re(log_slope(process, loop, inverse, a, process.terms[a].input))
    return 1 - room


cdef void add_excess_hessian(Process* process, int loop, double limit, double weight, Matrix hessian) noexcept nogil:
    """In the lower triangle."""
    cdef Complex inverse = reciprocal(entry(process.inner, loop, loop)[0]), first, second
    cdef ComplexMatrix pulls = process.pulls
    cdef int a, b, i, j
    weight *= limit * sqrt(abs2(inverse))
    for a in range(process.count):
        for i in range(process.loops):
            entry(pulls, a, i)[0] = log_slope(process, loop, inverse, a, i)
        for b in range(a + 1):
            i, j = process.terms[a].input, process.terms[b].input
            first, second = entry(pulls, a, i)[0], entry(pulls, b, j)[0]
            at(hessian, a, b)[0] += weight * (
                bending(process, a, b, entry(pulls, a, j)[0], entry(pulls, b, i)[0])
                - re(times(first, second)) - re(first) * re(second)
            )
