"""From the states of a problem of PID loops to its cascade.

That leads from the inputs u and the steps to the measurements y and to z, whose square is the stage cost. Between them
are the nodes: the delay lines at the inputs, the plant's own states in Schur form, and the lines at the outputs.
"""

from libc.math cimport sqrt

from ..dense.algebra cimport invert, is_finite
from ..dense.complexes cimport Complex, entry, from_parts, take_complex, times
from ..dense.lapack cimport balanced_schur, carve_lapack
from ..dense.matrix cimport at, reserve_structs, row_stride, set_zero, take, view
from ..scalars cimport hypot
from .cascade cimport load_cascade

# A weight's directions with less than this share of its diagonal are rounding.
cdef double NEGLIGIBLE = 1e-13


cdef void carve_layout(Layout* work, Arena* arena, const Model* model, Process* process) noexcept nogil:
    """Once the numbers of its states, lines and loads are set. The process's plant gets the most that it may need."""
    cdef int m = process.loops, count = work.states + work.lines.cols, inputs = 2 * m + work.loads.cols, k
    process.plant.inputs, process.plant.count, process.plant.outputs = inputs, count, 2 * m + count
    process.plant.link_count = 2 * (m + count) * (inputs + count)
    work.lines, work.loads = take(arena, LINE_ROWS, work.lines.cols), take(arena, model.n, work.loads.cols)
    work.sources = <int*> reserve_structs(arena, count, sizeof(int))
    work.line_of = <int*> reserve_structs(arena, count, sizeof(int))
    work.whole = take(arena, 2 * (m + count), inputs + count)
    work.weights, work.table = take_complex(arena, 2 * (m + count), inputs + count, 1), take(arena, 2, count)
    for k in range(3):
        work.squares[k] = take(arena, m + count, m + count)
    work.vectors = take(arena, 3, m + count)
    carve_lapack(&work.lapack, arena, m + count, False)


cdef bint has_any(const double* entries, int count) noexcept nogil:
    cdef int j
    for j in range(count):
        if entries[j] != 0:
            return True
    return False


cdef bint is_idle(const Layout* work, const Model* model, int state, int first, int end) noexcept nogil:
    """Whether it is joined to nothing outside these states, like those that pad a plant to the size of others."""
    cdef int i
    for i in range(model.n):
        if at(model.Q, i, state)[0] or not first <= i < end and (at(model.A, i, state)[0] or at(model.A, state, i)[0]):
            return False
    for i in range(model.q):
        if at(model.C, i, state)[0]:
            return False
    return not (has_any(at(model.B, state, 0), model.m) or has_any(at(work.loads, state, 0), work.loads.cols))


cdef int add_lines(Layout* work, const Model* model, bint late, int count) noexcept nogil:
    """The nodes of those that the plant's own states drive, or of the others."""
    cdef int end = work.states, first, k
    for k in range(work.lines.cols):
        first, end = end, end + <int> at(work.lines, ORDER, k)[0]
        if has_any(at(model.A, first + 1, 0), work.states) == late and not is_idle(work, model, first + 1, first, end):
            work.sources[count], work.line_of[count], count = first + 1, k, count + 1
    return count


cdef int find_nodes(Layout* work, const Model* model) noexcept nogil:
    cdef int i
    work.first = work.end = add_lines(work, model, False, 0)
    for i in range(work.states):
        if not is_idle(work, model, i, i, i + 1):
            work.sources[work.end], work.line_of[work.end] = i, -1
            work.end += 1
    return add_lines(work, model, True, work.end)


cdef void copy_plant(Layout* work, const Model* model, int m, int inputs, int count) noexcept nogil:
    cdef Matrix whole = work.whole
    cdef int i, j, state
    set_zero(whole)
    for i in range(count):
        state = work.sources[i]
        for j in range(m):
            at(whole, i, j)[0], at(whole, count + j, inputs + i)[0] = at(model.B, state, j)[0], at(model.C, j, state)[0]
        for j in range(work.loads.cols):
            at(whole, i, 2 * m + j)[0] = at(work.loads, state, j)[0]
        for j in range(count):
            at(whole, i, inputs + j)[0] = at(model.A, state, work.sources[j])[0]


cdef int add_root(Layout* work, const Model* model, int m, int inputs, int count) noexcept nogil:
    """The rows of z, an F with F'F = diag(R, Q), by Cholesky's method with pivots. Returns their number."""
    cdef int size = m + count, rank, pivot, i, j
    cdef Matrix W = view(work.squares[0].data, size, size)
    cdef double* given = at(work.vectors, 0, 0)
    cdef double* root = at(work.vectors, 1, 0)
    cdef double most
    set_zero(W)
    for i in range(size):
        for j in range(0 if i < m else m, m if i < m else size):
            at(W, i, j)[0] = (at(model.R, i, j) if i < m else at(model.Q, work.sources[i - m], work.sources[j - m]))[0]
        given[i] = at(W, i, i)[0]
    for rank in range(size):
        most, pivot = NEGLIGIBLE, -1
        for i in range(size):
            if given[i] > 0 and at(W, i, i)[0] > most * given[i]:
                most, pivot = at(W, i, i)[0] / given[i], i
        if pivot < 0:
            return rank
        most = sqrt(at(W, pivot, pivot)[0])
        for i in range(size):
            root[i] = at(W, pivot, i)[0] / most if given[i] else 0
            at(work.whole, size + rank, i if i < m else inputs + i - m)[0] = root[i]
        given[pivot] = 0
        for i in range(size):
            for j in range(size):
                at(W, i, j)[0] -= root[i] * root[j]
    return size


cdef bint subtract_final_values(Layout* work, const Process* process) noexcept nogil:
    """z is counted from where it ends, with the lines at rest: [[A, B], [C, 0]] (x, u) = (-load, r)."""
    cdef int m = process.loops, inputs = process.plant.inputs, count = process.plant.count, n = work.end - work.first
    cdef Matrix system = view(work.squares[0].data, n + m, n + m), inverse = view(work.squares[1].data, n + m, n + m)
    cdef double* own
    cdef double final
    cdef int i, j, k
    for i in range(n + m):
        own = at(work.whole, work.first + i if i < n else count + i - n, 0)
        for j in range(n + m):
            at(system, i, j)[0] = own[j if j < m else inputs + work.first + j - m]
    if not invert(system, inverse, &work.lapack):
        return False
    for k in range(m, inputs):
        for j in range(n + m):
            final = -process.setpoints.data[k - m] * at(inverse, j, n + k - m)[0] if k < 2 * m else 0
            for i in range(n):
                final += at(inverse, j, i)[0] * at(work.whole, work.first + i, k)[0]
            for i in range(count + m, count + process.plant.outputs):
                at(work.whole, i, k)[0] += final * at(work.whole, i, j if j < m else inputs + work.first + j - m)[0]
    return True


cdef void scale_lines(Layout* work, const Model* model, int inputs, int count) noexcept nogil:
    """Each then reads its signal as it is, and gives exp(-s length) - 1 times that."""
    cdef double length
    cdef int i, j, k
    set_zero(work.table)
    for i in range(count):
        k = work.line_of[i]
        if k >= 0:
            length = at(work.lines, CORNER, k)[0] / at(model.A, work.sources[i] - 1, work.sources[i])[0]
            at(work.table, 0, i)[0], at(work.table, 1, i)[0] = length, at(work.lines, ORDER, k)[0]
            at(work.whole, i, inputs + i)[0] = 0
            for j in range(inputs + count):
                at(work.whole, i, j)[0] *= length / at(work.lines, DRIVEN, k)[0]
            for j in range(work.whole.rows):
                at(work.whole, j, inputs + i)[0] /= at(work.lines, READ, k)[0]


cdef bint has_feedback(const Layout* work, int inputs, int count) noexcept nogil:
    """Whether a line lies in a loop of the plant's own."""
    cdef int i, later
    for i in range(count):
        later = work.end if work.line_of[i] < 0 else i + 1
        if has_any(at(work.whole, i, 0) + inputs + later, count - later):
            return True
    return False


cdef void transform(Matrix M, bint transposed, double* x, size_t step, double* scratch) noexcept nogil:
    """x <- M x or M'x, for a vector whose entries are `step` apart."""
    cdef int i, j
    for i in range(M.rows):
        scratch[i] = 0
        for j in range(M.rows):
            scratch[i] += (at(M, j, i) if transposed else at(M, i, j))[0] * x[j * step]
    for i in range(M.rows):
        x[i * step] = scratch[i]


cdef bint to_schur_form(Layout* work, int inputs, int rows) noexcept nogil:
    """Each of the plant's states then reads only those before it, except within a pair of complex poles."""
    cdef int n = work.end - work.first, left = inputs + work.first, i, j
    cdef Matrix T = view(work.squares[0].data, n, n), whole = work.whole
    cdef Matrix basis = view(work.squares[1].data, n, n), inverse = view(work.squares[2].data, n, n)
    for i in range(n):
        for j in range(n):
            at(T, i, j)[0] = at(whole, work.first + i, left + j)[0]
    if not (is_finite(T) and balanced_schur(T, basis, inverse, work.vectors, &work.lapack)):
        return False
    for j in range(left):
        transform(inverse, False, at(whole, work.first, j), row_stride(whole.cols), work.vectors.data)
    for i in range(work.end, rows):
        transform(basis, True, at(whole, i, left), 1, work.vectors.data)
    for i in range(n):
        for j in range(n):
            at(whole, work.first + i, left + j)[0] = at(T, i, j)[0]
    return True


cdef inline void rotate(Complex diagonal, double other, Complex* x, Complex* y) noexcept nogil:
    x[0], y[0] = times(diagonal, x[0]) + other * y[0], other * x[0] + times(diagonal, y[0])


cdef void split_pairs(const Layout* work, int inputs, ComplexMatrix W) noexcept nogil:
    """A block [[a, b], [c, a]] has the eigenvector (b, i sqrt(-b c)), with which a rotation makes it triangular."""
    cdef double b, root, size
    cdef int i, k
    for k in range(work.first, work.end - 1):
        b = at(work.whole, k, inputs + k + 1)[0]
        if b:
            root = sqrt(-b * at(work.whole, k + 1, inputs + k)[0])
            size = hypot(b, root)
            for i in range(W.cols):
                rotate(from_parts(0, -root / size), b / size, entry(W, k, i), entry(W, k + 1, i))
            for i in range(W.rows):
                rotate(from_parts(0, root / size), b / size, entry(W, i, inputs + k), entry(W, i, inputs + k + 1))


cdef bint lay_out(Layout* work, const Model* model, Process* process) noexcept nogil:
    """The plant of a continuous model without S, once the process has its set-points. False if it has no cascade."""
    cdef int m = process.loops, inputs = process.plant.inputs, count = find_nodes(work, model), i, j
    copy_plant(work, model, m, inputs, count)
    process.plant.count, process.plant.outputs = count, m + add_root(work, model, m, inputs, count)
    cdef ComplexMatrix W = ComplexMatrix(work.weights.data, count + process.plant.outputs, inputs + count)
    if work.first == work.end or has_feedback(work, inputs, count) or not subtract_final_values(work, process):
        return False
    scale_lines(work, model, inputs, count)
    if not to_schur_form(work, inputs, W.rows):
        return False
    for i in range(W.rows):
        for j in range(W.cols):
            entry(W, i, j)[0] = at(work.whole, i, j)[0]
    split_pairs(work, inputs, W)
    load_cascade(&process.plant, W, work.table)
    return True
