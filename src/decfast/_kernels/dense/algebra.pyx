"""The choice of vector kernels, and the part of the dense layer that is for large matrices."""

import os

from libc.string cimport memset

from .lapack cimport Block, carve_lapack, cholesky, gemm, invert_general, invert_triangle, svd
from .matrix cimport copy, row, take, view


cdef extern from "matrix.h":
    const VectorKernels* supported_vector_kernels(int rank)

cdef enum:
    # A large symmetric product is computed in this many bands of rows, each as far as the diagonal. More
    # would save more arithmetic, but BLAS packs the other factor again for each, and is slow at ragged edges.
    SYMMETRIC_BANDS = 5
    BLAS_TILE = 8
    # A cache line from each of this many rows stays in the first-level cache while they are mirrored.
    MIRROR_BAND = 32

# The product of two entries below this would be subnormal.
cdef double NEGLIGIBLE = 1.5e-154


def instruction_sets():
    """The variants of the vector kernels that this processor can run, fastest first."""
    names = []
    while supported_vector_kernels(len(names)) != NULL:
        names.append(supported_vector_kernels(len(names)).name.decode())
    return names


def instruction_set():
    return chosen_kernels.name.decode()


def use_instruction_set(name):
    global chosen_kernels
    names = instruction_sets()
    if name not in names:
        raise ValueError(f"DECFAST_KERNELS is {name!r}; this processor runs {', '.join(names)}")
    chosen_kernels = supported_vector_kernels(names.index(name))


use_instruction_set(os.environ.get("DECFAST_KERNELS") or instruction_sets()[0])


cdef void larger_product(Form form, Matrix A, Matrix B, Real* addend, Matrix out, bint symmetric) noexcept nogil:
    if A.rows > SMALL or A.cols > SMALL or out.cols > SMALL:
        blas_product(form, A, B, addend, out, symmetric)
    else:
        small_product(form, A, B, addend, out)


cdef void blas_product(Form form, Matrix A, Matrix B, Real* addend, Matrix out, bint symmetric) noexcept nogil:
    cdef double beta = addend != NULL
    cdef int top = 0, rows, band = out.rows
    if addend != NULL:
        copy(view(addend, out.rows, out.cols), out)
    if symmetric:
        band = (out.rows // SYMMETRIC_BANDS // BLAS_TILE + 1) * BLAS_TILE
    while top < out.rows:
        rows = min(band, out.rows - top)
        gemm(form, A, B, beta, out, Block(top, rows, top + rows if symmetric else out.cols))
        top += rows
    if symmetric:
        mirror_large(out)
    drop_negligible(out)


cdef void mirror_large(Matrix A) noexcept nogil:
    cdef int first = 0, last, i, j
    while first < A.rows:
        last = min(first + MIRROR_BAND, A.rows)
        for j in range(last - 1):
            for i in range(max(first, j + 1), last):
                at(A, j, i)[0] = at(A, i, j)[0]
        first = last


cdef void drop_negligible(Matrix A) noexcept nogil:
    """Keep subnormals away from BLAS, which does not flush them as the kernels do."""
    cdef double* entries
    cdef int i, j
    if max(A.rows, A.cols) <= SMALL:
        return
    for i in range(A.rows):
        entries = at(A, i, 0)
        for j in range(A.cols):
            entries[j] = 0 if fabs(entries[j]) < NEGLIGIBLE else entries[j]


cdef bint invert_large(Matrix A, Matrix inverse, LapackWork* work) noexcept nogil:
    copy(A, inverse)
    if not (is_finite(A) and invert_general(inverse, work)):
        return False
    drop_negligible(inverse)
    return True


cdef bint invert_large_cholesky(Matrix A, Matrix inverse) noexcept nogil:
    cdef int i
    copy(A, inverse)
    if not (is_finite(A) and cholesky(inverse) and invert_triangle(inverse)):
        return False
    for i in range(A.rows - 1):
        memset(at(inverse, i, i + 1), 0, (A.rows - 1 - i) * sizeof(double))
    drop_negligible(inverse)
    return True


cdef void carve_jacobi(JacobiWork* work, Arena* arena, int n) noexcept nogil:
    if n > LARGEST_JACOBI:
        work.U = take(arena, n, n)
        work.values = take(arena, 1, n)
        work.rotated = take(arena, 1, n)
        carve_lapack(&work.lapack, arena, n, True)


cdef bint orthogonalize_many_rows(Matrix A, Matrix b, JacobiWork* work) noexcept nogil:
    cdef int i
    if not svd(A, work.values, work.U, &work.lapack):
        return False
    for i in range(A.rows):
        scale(at(work.values, 0, i)[0], row(A, i), row(A, i))
    gemm_nn(b, work.U, work.rotated)
    copy(work.rotated, b)
    return True
