"""Products that need only the free entries of a gain. With few of those, they are taken an entry at a time."""

from ..dense.algebra cimport add_scaled, dot, product
from ..dense.matrix cimport NN, SMALL, TN, Matrix, at, row, set_zero
from ..dense.real cimport PROBLEMS, each
from .model cimport Model

cdef enum:
    # The arithmetic for one entry is about this many times slower than its share of a whole product.
    SLOWER_BY_ENTRY = 10


cdef inline bint is_sparse(const Model* model) noexcept nogil:
    return PROBLEMS == 1 and model.n > SMALL and model.pattern.count < model.m * model.q // SLOWER_BY_ENTRY


cdef inline void multiply_gain(const Model* model, Matrix K, bint transposed, Matrix M, Matrix out) noexcept nogil:
    """out = K' M if `transposed`, else K M, for a K that is zero off the pattern."""
    cdef int a, i, j
    cdef Matrix total
    if not is_sparse(model):
        product(TN if transposed else NN, K, M, NULL, out, False)
        return
    set_zero(out)
    for a in range(model.pattern.count):
        i, j = model.pattern.rows[a], model.pattern.cols[a]
        total = row(out, j if transposed else i)
        add_scaled(total, at(K, i, j)[0], row(M, i if transposed else j), total)


cdef inline void multiply_on_pattern(
    const Model* model, Matrix A, Matrix B, Matrix Bt, bint adding, Matrix out
) noexcept nogil:
    """out = A B, or out += A B if `adding`. Only its free entries are sure to be right."""
    cdef int a, i, j
    if not is_sparse(model):
        product(NN, A, B, out.data if adding else NULL, out, False)
        return
    for a in range(model.pattern.count):
        i, j = model.pattern.rows[a], model.pattern.cols[a]
        at(out, i, j)[0] = dot(row(A, i), row(Bt, j)) + (at(out, i, j)[0] if adding else each(0))
