"""Matrix views, and the arena from which a solver carves all of them before it starts."""

from libc.string cimport memcpy, memset


cdef extern from "matrix.h" nogil:
    ctypedef struct Matrix:
        double* data
        int rows
        int cols

    ctypedef enum Form:  # of a product: which factor, if either, is transposed
        NN
        TN
        NT

    enum:
        SMALL
        GUARD_DOUBLES

    size_t row_stride(int cols)
    void expect(bint condition)
    void guard(double* address)


cdef struct Arena:
    double* base  # NULL while only the size is being added up
    size_t used


cdef struct Stack:
    # Matrices of one shape, in a row.
    Matrix first
    size_t spacing


cdef inline size_t footprint(int rows, int cols) noexcept nogil:
    """The doubles that a matrix takes up: whole cache lines, so that the next one is aligned too."""
    return (rows * row_stride(cols) + 7) & ~(<size_t> 7)


cdef inline double* reserve(Arena* arena, size_t doubles) noexcept nogil:
    cdef double* start = NULL
    doubles = (doubles + 7) & ~(<size_t> 7)
    if arena.base != NULL:
        start = arena.base + arena.used
        guard(start + doubles)
    arena.used += doubles + GUARD_DOUBLES
    return start


cdef inline void* reserve_structs(Arena* arena, size_t count, size_t size) noexcept nogil:
    return reserve(arena, count * size // sizeof(double) + 1)


cdef inline void* nth_struct(void* structs, size_t index, size_t size, void* stand_in) noexcept nogil:
    """What to carve into. While sizes are added up there are no structs yet, and the stand-in takes their place."""
    return stand_in if structs == NULL else <char*> structs + index * size


cdef inline Matrix view(double* data, int rows, int cols) noexcept nogil:
    cdef Matrix A
    A.data, A.rows, A.cols = data, rows, cols
    return A


cdef inline Matrix take(Arena* arena, int rows, int cols) noexcept nogil:
    return view(reserve(arena, footprint(rows, cols)), rows, cols)


cdef inline Stack take_stack(Arena* arena, size_t count, int rows, int cols) noexcept nogil:
    cdef Stack stack
    stack.spacing = footprint(rows, cols)
    stack.first = view(reserve(arena, count * stack.spacing), rows, cols)
    return stack


cdef inline Matrix nth(Stack stack, size_t index) noexcept nogil:
    stack.first.data += index * stack.spacing
    return stack.first


cdef inline double* at(Matrix A, int i, int j) noexcept nogil:
    expect(0 <= i < A.rows and 0 <= j < A.cols)
    return A.data + i * row_stride(A.cols) + j


cdef inline Matrix row(Matrix A, int i) noexcept nogil:
    """Vectors are matrices of one row."""
    return view(at(A, i, 0), 1, A.cols)


cdef inline Matrix top(Matrix A, int rows) noexcept nogil:
    return view(A.data, rows, A.cols)


cdef inline bint same_shape(Matrix A, Matrix B) noexcept nogil:
    return A.rows == B.rows and A.cols == B.cols


cdef inline void swap(Matrix* A, Matrix* B) noexcept nogil:
    A[0], B[0] = B[0], A[0]


cdef inline void copy(Matrix A, Matrix out) noexcept nogil:
    expect(same_shape(A, out))
    if A.data != out.data:
        memcpy(out.data, A.data, A.rows * row_stride(A.cols) * sizeof(double))


cdef inline void set_zero(Matrix A) noexcept nogil:
    memset(A.data, 0, A.rows * row_stride(A.cols) * sizeof(double))


cdef inline void clear_column(Matrix A, int j) noexcept nogil:
    cdef int i
    for i in range(A.rows):
        at(A, i, j)[0] = 0


cdef inline void set_all_zero(Stack stack, size_t count) noexcept nogil:
    memset(stack.first.data, 0, count * stack.spacing * sizeof(double))


cdef inline void add_to_diagonal(double value, Matrix A) noexcept nogil:
    cdef int i
    for i in range(A.rows):
        at(A, i, i)[0] += value


cdef inline void set_identity(Matrix A) noexcept nogil:
    set_zero(A)
    add_to_diagonal(1, A)


cdef inline double trace(Matrix A) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(A.rows):
        total += at(A, i, i)[0]
    return total


cdef inline double diagonal_dot(Matrix A, Matrix B) noexcept nogil:
    """tr(A B) with all that could cancel left out: the size of a cost, whatever the units."""
    cdef double total = 0
    cdef int i
    for i in range(A.rows):
        total += at(A, i, i)[0] * at(B, i, i)[0]
    return total


cdef inline double* store(Matrix A, double* out) noexcept nogil:
    """Write A without its padding, and return where the next matrix goes."""
    cdef int i, j
    for i in range(A.rows):
        for j in range(A.cols):
            out[j] = at(A, i, j)[0]
        out += A.cols
    return out
