"""The vector kernels for sparse matrices, and views of the facade's arrays, which must outlive them."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer

from ..dense.algebra cimport kernels


cdef extern from "sparse_rows.h" nogil:
    enum:
        WIDTH

    ctypedef struct Line:
        double[8] lanes

    ctypedef struct Rows:
        int count
        const int* starts
        const int* columns
        double* values

    ctypedef struct Factors:
        Rows L
        Rows U
        double* inverse
        const char* L_blocks
        const char* U_blocks

    ctypedef struct Places:
        int count
        const int* rows
        const int* columns

    ctypedef struct Elimination:
        Rows N0
        Rows N1
        Rows L
        const int* places
        int count
        Line shifts
        Factors[8] factors
        Line* U
        Line* row
        Line cancellation

    ctypedef struct Change:
        double size
        double overlap

    ctypedef struct SparseKernels:
        void (*eliminate)(Elimination*, int) noexcept nogil
        void (*solve)(const Factors*, const Line*, Line*) noexcept nogil
        void (*solve_transposed)(const Factors*, Line*, double, Line*) noexcept nogil
        Change (*advance)(Rows, double, const Line*, double, Line*) noexcept nogil
        void (*pull_back)(Rows, double, const Line*, Rows, double, const Line*, Line*) noexcept nogil
        void (*quadratic_form)(Rows, const Line*, Line*) noexcept nogil
        void (*add_products)(Places, double, const Line*, const Line*, double*) noexcept nogil

    const SparseKernels* sparse_kernels_named(const char* name)


cdef inline const SparseKernels* sparse_kernels() noexcept nogil:
    return sparse_kernels_named(kernels().name)


cdef inline void* data_of(array, Py_ssize_t item_bytes, Py_ssize_t least) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* data = view.buf
    cdef bint fits = view.itemsize == item_bytes and view.len >= least * item_bytes
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"expected {least} items of {item_bytes} bytes; found {array.shape} of {array.dtype}")
    return data


cdef inline int* ints_of(array, Py_ssize_t least) except? NULL:
    return <int*> data_of(array, sizeof(int), least)


cdef inline double* doubles_of(array, Py_ssize_t least) except? NULL:
    return <double*> data_of(array, sizeof(double), least)


cdef inline Line* lines_of(array, Py_ssize_t least) except? NULL:
    cdef void* data = data_of(array, sizeof(double), WIDTH * least)
    if least and <size_t> data % sizeof(Line):
        raise ValueError("expected an array that starts on a cache line")
    return <Line*> data


cdef inline Rows pattern_of(matrix) except *:
    cdef Rows rows
    rows.count = len(matrix.indptr) - 1
    rows.starts = ints_of(matrix.indptr, rows.count + 1)
    rows.columns = ints_of(matrix.indices, rows.starts[rows.count])
    rows.values = NULL
    return rows


cdef inline Rows rows_of(matrix) except *:
    cdef Rows rows = pattern_of(matrix)
    rows.values = doubles_of(matrix.data, rows.starts[rows.count])
    return rows


cdef inline Places places_of(places) except *:
    """From an array of two rows."""
    cdef int count = places.shape[1]
    cdef int* indices = ints_of(places, 2 * <Py_ssize_t> count)
    return Places(count, indices, indices + count)


cdef inline Factors factors_of(factors, int shift) except *:
    cdef Factors one
    one.L, one.U = pattern_of(factors.L), pattern_of(factors.U)
    one.L.values = doubles_of(factors.lower[shift], one.L.starts[one.L.count])
    one.U.values = doubles_of(factors.upper[shift], one.U.starts[one.U.count])
    one.inverse = doubles_of(factors.inverse[shift], one.L.count)
    one.L_blocks = one.U_blocks = NULL
    if factors.blocks is not None:
        one.L_blocks = <const char*> data_of(factors.blocks, 1, 2 * <Py_ssize_t> one.L.count)
        one.U_blocks = one.L_blocks + one.L.count
    return one
