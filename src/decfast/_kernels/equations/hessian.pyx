"""The whole Hessian of the cost of a constant gain, for much less than a Stein equation for each free entry.

For the entries a = (i, j) and b = (k, l), with rows of C, E, B' and N', the cost term of steady.pyx is

    T[a, b] = the sum over t of tr(F'^t Z F^t Y),        Z = C_j' E_i + E_i' C_j,        Y = B'_k' N'_l,

and the moment term is T'. The squares of F commute, and each doubles the number of terms, so they can be dealt out
between Z and Y. Both are of low rank, so the first few squares of each multiply only rows, which many entries share.
"""

from libc.string cimport memset

from ..dense.algebra cimport add, add_own_transpose, gemm_tn, product, sandwich, scale, transpose
from ..dense.matrix cimport (
    NN, NT, SMALL, TN, Form, at, clear_column, copy, nth, reserve_structs, row, row_stride, rows_from, take, take_stack,
    top, zero_unless,
)
from ..dense.real cimport EVERY_PROBLEM, each, holds
from ..monitor cimport in_step, interrupted, spend
from .kronecker cimport fill_kronecker
from .limits cimport is_fixed
from .model cimport LARGEST_FORMED_HESSIAN
from .steady cimport set_Nt
from .stein cimport Squares

cdef enum:
    # Of an n-by-n matrix for each free entry: no more than the squares of a plant with 40 states take.
    MOST_ENTRIES = 65536


cdef bint fits_hessian(const Model* model) noexcept nogil:
    return model.pattern.count <= max(<int> LARGEST_FORMED_HESSIAN, MOST_ENTRIES // model.n // model.n)


cdef void carve_half(Half* half, Arena* arena, const Model* model, int rows) noexcept nogil:
    half.of_inputs, half.of_output = take_stack(arena, model.m, rows, model.n), take(arena, rows, model.n)
    half.has_input = <bint*> reserve_structs(arena, model.m, sizeof(bint))
    half.triangles = take(arena, model.n * (model.n + 1) // 2, model.pattern.count)


cdef void carve_hessian(Hessian* work, Arena* arena, const Model* model) noexcept nogil:
    """Past 1.5 n rows, a whole matrix is the cheaper to multiply."""
    cdef int i, j, n = model.n
    cdef int* places = <int*> reserve_structs(arena, n * (n + 1), sizeof(int))
    work.places = places
    for i in range(n if places != NULL else 0):
        for j in range(i + 1):
            places[0], places[1] = i * row_stride(n) + j, j * row_stride(n) + i
            places += 2
    work.most_doublings = 0
    while work.most_doublings < MOST_DOUBLINGS and 4 << work.most_doublings <= 3 * n:
        work.most_doublings += 1
    carve_half(&work.cost, arena, model, 1 << work.most_doublings)
    carve_half(&work.moment, arena, model, 1 << work.most_doublings)


cdef inline Mask needs_square(const Squares* squares, int level, Real tolerance, Mask going) noexcept nogil:
    going &= holds(level < squares.needed)
    return going & holds(squares.norm2[level] >= tolerance) if going else 0


cdef Mask deal_squares(const Squares* squares, Real tolerance, Hessian* work) noexcept nogil:
    """By turns, the cost's half first. Returns the problems that needed all that the rows can take."""
    cdef Mask going = squares.stable & in_step(squares.monitor)
    cdef Half* half
    cdef int level
    work.cost.doublings = work.moment.doublings = 0
    for level in range(2 * work.most_doublings):
        going = needs_square(squares, level, tolerance, going)
        if going:
            half = &work.moment if level % 2 else &work.cost
            half.going[half.doublings] = going
            half.doublings += 1
    return going


cdef inline void set_rows(const Squares* squares, const Half* half, Form form, Matrix first, Matrix out) noexcept nogil:
    """out <- `first` times each power of F that this half has, or for the moment's, with the form NT, of F'."""
    cdef Matrix spare = row(squares.vectors, 0), added
    cdef int turn
    if squares.continuous and form == NN:
        product(NN, first, squares.resolvent, NULL, spare, False)
        first = spare
    if squares.in_schur_basis:
        product(form, first, squares.basis if form == NN else squares.inverse_basis, NULL, row(out, 0), False)
    else:
        copy(first, row(out, 0))
    for turn in range(half.doublings):
        added = rows_from(out, 1 << turn, 1 << turn)
        product(form, top(out, 1 << turn), nth(squares.powers, 2 * turn + (form == NT)), NULL, added, False)
        zero_unless(half.going[turn], added)


cdef inline void fold_triangle(const Hessian* work, Matrix Z, Matrix triangles, int a) noexcept nogil:
    """Column a <- the lower triangle of Z + Z'."""
    cdef int place
    for place in range(triangles.rows):
        at(triangles, place, a)[0] = Z.data[work.places[2 * place]] + Z.data[work.places[2 * place + 1]]


cdef inline void add_later_squares(Squares* squares, int level, Real tolerance, Mask going, Matrix Z) noexcept nogil:
    """Z <- the sum with them, of which only Z + Z' matters. So half of it is left as a triangle."""
    cdef int i, j
    add_own_transpose(Z, squares.scratch)
    while going:
        sandwich(nth(squares.powers, level), Z, True, going, squares.scratch)
        spend(squares.monitor, 2, Z.rows)
        level += 1
        going = needs_square(squares, level, tolerance, going)
    for i in range(Z.rows):
        at(Z, i, i)[0] *= 0.5
        for j in range(i):
            at(Z, j, i)[0] = each(0)


cdef inline void fill_half(
    const Model* model, Squares* squares, Hessian* work, Form form, Matrix inputs, Matrix outputs, Real tolerance,
    Mask later, Matrix Z,
) noexcept nogil:
    cdef Half* half = &work.cost if form == NN else &work.moment
    cdef int a, i, rows = 1 << half.doublings, output = -1
    memset(half.has_input, 0, model.m * sizeof(bint))
    for a in range(model.pattern.count):
        i = model.pattern.rows[a]
        if is_fixed(model, a) == EVERY_PROBLEM or (model.n > 32 and interrupted(model.monitor)):
            clear_column(half.triangles, a)
            continue
        if not half.has_input[i]:
            half.has_input[i] = True
            set_rows(squares, half, form, row(inputs, i), nth(half.of_inputs, i))
        if model.pattern.cols[a] != output:
            output = model.pattern.cols[a]
            set_rows(squares, half, form, row(outputs, output), half.of_output)
        gemm_tn(top(half.of_output, rows), top(nth(half.of_inputs, i), rows), Z)
        if later:
            add_later_squares(squares, 2 * work.most_doublings, tolerance, later, Z)
        fold_triangle(work, Z, half.triangles, a)
    spend(model.monitor, model.pattern.count * 2.0 * rows / model.n, model.n)


cdef inline void multiply_halves(Hessian* work, int n, Matrix T) noexcept nogil:
    """A few rows at a time, which keeps BLAS and its lock out of a small problem."""
    cdef Matrix Z = work.cost.triangles, Y = work.moment.triangles, diagonal
    cdef int i, rows, first = 0
    for i in range(n):
        diagonal = row(Y, i * (i + 3) // 2)  # which a triangle, unlike the rest, must not count twice
        scale(each(0.5), diagonal, diagonal)
    while first < Z.rows:
        rows = min(Z.rows - first, <int> SMALL)
        product(TN, rows_from(Z, first, rows), rows_from(Y, first, rows), T.data if first else NULL, T, False)
        first += rows


cdef inline void add_direct_block(
    const Model* model, Matrix left, Matrix right, Matrix scratch, Matrix H
) noexcept nogil:
    fill_kronecker(&model.pattern, left, right, scratch)
    add(H, scratch, H)


cdef void fill_hessian(
    const Model* model, Point* point, Slope* slope, Hessian* work, Real tolerance, Matrix scratch, Matrix H
) noexcept nogil:
    """To the relative `tolerance`. The rows of entries that bounds fix are of no use."""
    cdef Squares* squares = &point.squares
    cdef Mask later = needs_square(squares, 2 * work.most_doublings, tolerance, deal_squares(squares, tolerance, work))
    set_Nt(slope)
    transpose(model.B, slope.wide)
    fill_half(model, squares, work, NN, slope.system.E, model.C, tolerance, later, slope.dZ)
    fill_half(model, squares, work, NT, slope.wide, slope.Nt, tolerance, 0, slope.dZ)
    multiply_halves(work, model.n, H)
    add_own_transpose(H, scratch)
    if not model.continuous:
        add_direct_block(model, slope.system.Ups, slope.system.Y, scratch, H)
    else:
        add_direct_block(model, model.R, slope.CXCt, scratch, H)
        if model.has_V:
            add_direct_block(model, slope.BtPB, model.V, scratch, H)
