"""Matrix views, and the arena from which a solver carves all of them before it starts."""

from libc.string cimport memcpy, memset

from .real cimport EVERY_PROBLEM, PROBLEMS, Mask, Real, each, single, where


cdef extern from "matrix.h" nogil:
    ctypedef struct Matrix:
        Real* data
        int rows
        int cols

    ctypedef struct Region:
        double* start
        size_t doubles
        int states

    ctypedef enum Form:  # of a product: which factor, if either, is transposed
        NN
        TN
        NT

    enum:
        SMALL
        MEDIUM
        GUARD_DOUBLES

    size_t padded_stride(int cols)
    size_t row_stride(int cols)
    void forget(Region region)
    void expect(bint condition)
    void guard(double* address)


cdef struct Arena:
    double* base  # NULL while only the size is being added up
    size_t used
    size_t spare  # of those doubles, the ones that few problems touch. Until then they take no memory


cdef struct Stack:
    # Matrices of one shape, in a row.
    Matrix first
    size_t spacing


cdef inline size_t footprint(int rows, int cols) noexcept nogil:
    """The entries that a matrix takes up: whole vectors, so that the next one is aligned too."""
    return rows * row_stride(cols) if PROBLEMS > 1 else (rows * row_stride(cols) + 7) & ~(<size_t> 7)


cdef inline double* reserve(Arena* arena, size_t doubles) noexcept nogil:
    cdef double* start = NULL
    doubles = (doubles + 7) & ~(<size_t> 7)
    if arena.base != NULL:
        start = arena.base + arena.used
        guard(start + doubles)
    arena.used += doubles + GUARD_DOUBLES
    return start


cdef inline Region carved_since(size_t used, const Arena* arena, int states) noexcept nogil:
    cdef double* start = NULL
    if arena.base != NULL:
        start = arena.base + used
    return Region(start, arena.used - used, states)


cdef inline Real* reserve_entries(Arena* arena, size_t count) noexcept nogil:
    return <Real*> reserve(arena, count * PROBLEMS)


cdef inline void* reserve_structs(Arena* arena, size_t count, size_t size) noexcept nogil:
    return reserve(arena, count * size // sizeof(double) + 1)


cdef inline void* nth_struct(void* structs, size_t index, size_t size, void* stand_in) noexcept nogil:
    """What to carve into. While sizes are added up there are no structs yet, and the stand-in takes their place."""
    return stand_in if structs == NULL else <char*> structs + index * size


cdef inline Matrix view(Real* data, int rows, int cols) noexcept nogil:
    cdef Matrix A
    A.data, A.rows, A.cols = data, rows, cols
    return A


cdef inline Matrix take(Arena* arena, int rows, int cols) noexcept nogil:
    return view(reserve_entries(arena, footprint(rows, cols)), rows, cols)


cdef inline Stack take_stack(Arena* arena, size_t count, int rows, int cols) noexcept nogil:
    cdef Stack stack
    stack.spacing = footprint(rows, cols)
    stack.first = view(reserve_entries(arena, count * stack.spacing), rows, cols)
    return stack


cdef inline Matrix nth(Stack stack, size_t index) noexcept nogil:
    stack.first.data += index * stack.spacing
    return stack.first


cdef inline Region region_of(Matrix first, size_t count) noexcept nogil:
    """Of matrices in a stack."""
    return Region(<double*> first.data, count * footprint(first.rows, first.cols), first.rows)


cdef inline Real* at(Matrix A, int i, int j) noexcept nogil:
    expect(0 <= i < A.rows and 0 <= j < A.cols)
    return A.data + i * row_stride(A.cols) + j


cdef inline Matrix row(Matrix A, int i) noexcept nogil:
    """Vectors are matrices of one row."""
    return view(at(A, i, 0), 1, A.cols)


cdef inline Matrix top(Matrix A, int rows) noexcept nogil:
    return view(A.data, rows, A.cols)


cdef inline Matrix rows_from(Matrix A, int first, int rows) noexcept nogil:
    return view(at(A, first, 0), rows, A.cols)


cdef inline bint same_shape(Matrix A, Matrix B) noexcept nogil:
    return A.rows == B.rows and A.cols == B.cols


cdef inline void swap(Matrix* A, Matrix* B) noexcept nogil:
    A[0], B[0] = B[0], A[0]


cdef inline void copy(Matrix A, Matrix out) noexcept nogil:
    expect(same_shape(A, out))
    if A.data != out.data:
        memcpy(out.data, A.data, A.rows * row_stride(A.cols) * sizeof(Real))


cdef inline void copy_where(Mask mask, Matrix A, Matrix out) noexcept nogil:
    """For the problems in the mask; the others keep what they have."""
    cdef size_t i
    if mask == EVERY_PROBLEM:
        copy(A, out)
    elif mask:
        for i in range(A.rows * row_stride(A.cols)):
            out.data[i] = where(mask, A.data[i], out.data[i])


cdef inline void move_where(Mask mask, Matrix* A, Matrix* out) noexcept nogil:
    """As `copy_where`, but A is spoilt."""
    if mask == EVERY_PROBLEM:
        swap(A, out)
    else:
        copy_where(mask, A[0], out[0])


cdef inline void zero_unless(Mask mask, Matrix A) noexcept nogil:
    """A term of zeros leaves a sum as it is, to the bit, for the problems that have finished theirs."""
    cdef size_t i
    if mask != EVERY_PROBLEM:
        for i in range(A.rows * row_stride(A.cols)):
            A.data[i] = where(mask, A.data[i], 0)


cdef inline void set_zero(Matrix A) noexcept nogil:
    memset(A.data, 0, A.rows * row_stride(A.cols) * sizeof(Real))


cdef inline void clear_column(Matrix A, int j) noexcept nogil:
    cdef int i
    for i in range(A.rows):
        at(A, i, j)[0] = each(0)


cdef inline void set_all_zero(Stack stack, size_t count) noexcept nogil:
    memset(stack.first.data, 0, count * stack.spacing * sizeof(Real))


cdef inline void add_to_diagonal(Real value, Matrix A) noexcept nogil:
    cdef int i
    for i in range(A.rows):
        at(A, i, i)[0] += value


cdef inline void set_identity(Matrix A) noexcept nogil:
    set_zero(A)
    add_to_diagonal(each(1), A)


cdef inline Real trace(Matrix A) noexcept nogil:
    cdef Real total = each(0)
    cdef int i
    for i in range(A.rows):
        total += at(A, i, i)[0]
    return total


cdef inline Real diagonal_dot(Matrix A, Matrix B) noexcept nogil:
    """tr(A B) with all that could cancel left out: the size of a cost, whatever the units."""
    cdef Real total = each(0)
    cdef int i
    for i in range(A.rows):
        total += at(A, i, i)[0] * at(B, i, i)[0]
    return total


cdef inline double* store(Matrix A, double* out) noexcept nogil:
    """Write one problem's A without its padding, and return where the next matrix goes."""
    cdef int i, j
    for i in range(A.rows):
        for j in range(A.cols):
            out[j] = single(at(A, i, j)[0])
        out += A.cols
    return out


cdef inline void put_in_lane(Matrix alone, int lane, Matrix out) noexcept nogil:
    """`alone` has the layout of one problem."""
    cdef const double* entries = <double*> alone.data
    cdef double* place = <double*> out.data + lane
    cdef int _i, j
    for _i in range(out.rows):
        for j in range(out.cols):
            place[0] = entries[j]
            place += PROBLEMS
        entries += padded_stride(out.cols)


cdef inline void take_from_lane(Matrix A, int lane, Matrix alone) noexcept nogil:
    cdef int i, j
    for i in range(A.rows):
        for j in range(A.cols):
            (<double*> alone.data)[i * padded_stride(A.cols) + j] = (<double*> at(A, i, j))[lane]
