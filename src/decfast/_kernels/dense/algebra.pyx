"""The choice of vector kernels, and the part of the dense layer that is for large matrices."""

import os

from libc.string cimport memset

from .lapack cimport Block, band_of, carve_lapack, cholesky, gemm, invert_general, invert_triangle, svd
from .matrix cimport MEDIUM, copy, row, take, view


cdef extern from "matrix.h":
    const VectorKernels* supported_vector_kernels(int rank)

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
    cdef int largest = max(A.rows, A.cols, out.cols)
    if largest <= SMALL:
        small_product(form, A, B, addend, out)
    elif largest > MEDIUM or min(out.rows, out.cols) <= 4:
        blas_product(form, A, B, addend, out, symmetric)
    else:
        kernels().packed_product(form, A, B, addend, out, symmetric)
        if symmetric:
            mirror(out)


cdef void blas_product(Form form, Matrix A, Matrix B, Real* addend, Matrix out, bint symmetric) noexcept nogil:
    cdef double beta = addend != NULL
    cdef int top = 0, rows, band = out.rows
    if addend != NULL:
        copy(view(addend, out.rows, out.cols), out)
    if symmetric:
        band = band_of(out.rows)
    while top < out.rows:
        rows = min(band, out.rows - top)
        gemm(form, A, B, beta, out, Block(top, rows, top + rows if symmetric else out.cols))
        top += rows
    if symmetric:
        mirror(out)
    drop_negligible(out)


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
    drop_negligible(inverse)
    if not (is_finite(A) and invert_general(inverse, work)):
        return False
    drop_negligible(inverse)
    return True


cdef bint factor_large_cholesky(Matrix A, Matrix factor) noexcept nogil:
    """For `cholesky_solve`. False unless A is positive definite."""
    copy(A, factor)
    drop_negligible(factor)
    return is_finite(A) and cholesky(factor)


cdef bint invert_large_cholesky(Matrix A, Matrix inverse) noexcept nogil:
    cdef int i
    if not (factor_large_cholesky(A, inverse) and invert_triangle(inverse)):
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
