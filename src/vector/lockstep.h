/* The kernels of kernels.c for LANES problems at once, with an entry of each in every vector. Part of matrix.h.
 * Each does the same operations in the same order as its namesake, so a problem gets the same bits in either layout. */
#include "vector.h"

/* A tile's sums and operands fill the vector registers. */
enum { TILE_HEIGHT = LANES == 8 ? 5 : 4, TILE_WIDTH = LANES == 8 ? 5 : 3 };

/* out = addend + op(A) op(B), for a tile of constant size. The strides are those of A, B and out. */
#define TILE_PARAMETERS \
    const Real *a, const Real *b, const Real *addend, Real *out, size_t lda, size_t ldb, size_t ldc, int depth
INLINE void lockstep_tile(const Form form, const int height, const int width, TILE_PARAMETERS) {
    const size_t a_row = form == TN ? 1 : lda, a_step = form == TN ? lda : 1;
    const size_t b_column = form == NT ? ldb : 1, b_step = form == NT ? 1 : ldb;
    Real sums[5][5];
#define EACH_SUM UNROLLED for (int i = 0; i < height; i++) UNROLLED for (int j = 0; j < width; j++)
    EACH_SUM sums[i][j] = a[i * a_row] * b[j * b_column];
    for (int k = 1; k < depth; k++) {
        a += a_step, b += b_step;
        EACH_SUM sums[i][j] = fused(a[i * a_row], b[j * b_column], sums[i][j]);
    }
    if (addend) {
        EACH_SUM sums[i][j] += addend[i * ldc + j];
    }
    EACH_SUM out[i * ldc + j] = sums[i][j];
}

#define EACH_WIDTH(apply, ...) \
    apply(1, __VA_ARGS__) apply(2, __VA_ARGS__) apply(3, __VA_ARGS__) apply(4, __VA_ARGS__) apply(5, __VA_ARGS__)
#define EACH_TILE(apply, form) \
    EACH_WIDTH(apply, 1, form) EACH_WIDTH(apply, 2, form) EACH_WIDTH(apply, 3, form) EACH_WIDTH(apply, 4, form) \
    EACH_WIDTH(apply, 5, form)
#define DEFINE_TILE(width, height, form)                                                 \
    static void form##_##height##x##width(TILE_PARAMETERS) {                             \
        if (height <= TILE_HEIGHT && width <= TILE_WIDTH)                                \
            lockstep_tile(form, height, width, a, b, addend, out, lda, ldb, ldc, depth); \
    }
#define NAME_TILE(width, height, form) form##_##height##x##width,
EACH_TILE(DEFINE_TILE, NN)
EACH_TILE(DEFINE_TILE, TN)
EACH_TILE(DEFINE_TILE, NT)
static void (*const lockstep_tiles[3][25])(TILE_PARAMETERS) = {
    {EACH_TILE(NAME_TILE, NN)}, {EACH_TILE(NAME_TILE, TN)}, {EACH_TILE(NAME_TILE, NT)}};

static void many_tiles(Form form, int rows, int cols, TILE_PARAMETERS) {
    for (int i = 0, height; i < rows; i += height) {
        height = next_piece(rows - i, TILE_HEIGHT);
        for (int j = 0, width; j < cols; j += width) {
            width = next_piece(cols - j, TILE_WIDTH);
            lockstep_tiles[form][5 * height + width - 6](a + (form == TN ? i : i * lda), b + (form == NT ? j * ldb : j),
                                                         addend ? addend + i * ldc + j : NULL, out + i * ldc + j, lda,
                                                         ldb, ldc, depth);
        }
    }
}

/* out = a B for one row a. Its sums are few, so all of them are kept going at once. */
INLINE void row_product(const int width, const Real *a, const Real *b, const Real *addend, Real *out, int depth) {
    Real sums[TINY];
    UNROLLED for (int j = 0; j < width; j++) sums[j] = a[0] * b[j];
    for (int k = 1; k < depth; k++)
        UNROLLED for (int j = 0; j < width; j++) sums[j] = fused(a[k], b[k * width + j], sums[j]);
    if (addend) {
        UNROLLED for (int j = 0; j < width; j++) sums[j] += addend[j];
    }
    UNROLLED for (int j = 0; j < width; j++) out[j] = sums[j];
}

/* out = A' A. Entries (i, j) and (j, i) are the same sum, so only one is computed. */
INLINE void gram(const int n, const Real *A, Real *out, int depth) {
    enum { BAND = LANES == 8 ? 4 : 3 };
    UNROLLED for (int top = 0; top < n; top += BAND) UNROLLED for (int left = 0; left <= top; left += BAND) {
        Real sums[BAND][BAND];
#define EACH_LOWER \
    UNROLLED for (int i = 0; i < BAND; i++) UNROLLED for (int j = 0; j < BAND; j++) \
        if (top + i < n && left + j <= top + i)
        EACH_LOWER sums[i][j] = A[top + i] * A[left + j];
        for (const Real *a = A + n; a < A + depth * n; a += n)
            EACH_LOWER sums[i][j] = fused(a[top + i], a[left + j], sums[i][j]);
        EACH_LOWER out[(top + i) * n + left + j] = out[(left + j) * n + top + i] = sums[i][j];
    }
}

static void tiny_row_product(Matrix A, Matrix B, const Real *addend, Real *out) {
    switch (B.cols) { EACH_SIZE(CASE, row_product, A.data, B.data, addend, out, A.cols) }
}

static void tiny_gram(Matrix A, Real *out) {
    switch (A.cols) { EACH_SIZE(CASE, gram, A.data, out, A.rows) }
}

INLINE void lockstep_product(const Form form, Matrix A, Matrix B, const Real *addend, Real *out) {
    int rows = form == TN ? A.cols : A.rows, depth = form == TN ? A.rows : A.cols, cols = form == NT ? B.rows : B.cols;
    if (rows <= TILE_HEIGHT && cols <= TILE_WIDTH)
        lockstep_tiles[form][5 * rows + cols - 6](A.data, B.data, addend, out, A.cols, B.cols, cols, depth);
    else if (form == NN && rows == 1 && cols <= TINY)
        tiny_row_product(A, B, addend, out);
    else if (form == TN && A.data == B.data && !addend && cols <= TINY)
        tiny_gram(A, out);
    else
        many_tiles(form, rows, cols, A.data, B.data, addend, out, A.cols, B.cols, cols, depth);
}

#define DEFINE_PRODUCT(name, form) \
    static void name(Matrix A, Matrix B, const Real *addend, Real *out) { lockstep_product(form, A, B, addend, out); }
DEFINE_PRODUCT(lockstep_nn, NN)
DEFINE_PRODUCT(lockstep_tn, TN)
DEFINE_PRODUCT(lockstep_nt, NT)

/* Some columns of Z N at a time stay in registers, and give those columns of the result. */
INLINE void sandwich(const int transposed, const int n, const Real *M, Real *Z, Mask adding) {
    enum { MOST_WIDTH = 4 };
    const int width = LANES == 8 ? (n <= 4 ? 4 : n <= 6 ? 3 : 2) : (n <= 5 ? 2 : 1);
    const int n_row = transposed ? n : 1, n_column = transposed ? 1 : n;
    Real result[TINY][TINY];
    UNROLLED for (int left = 0; left < n; left += width) {
        Real ZN[TINY][MOST_WIDTH];
#define EACH_COLUMN UNROLLED for (int j = left; j < left + width; j++) if (j < n)
        UNROLLED for (int i = 0; i < n; i++) EACH_COLUMN ZN[i][j - left] = Z[i * n] * M[j * n_column];
        UNROLLED for (int k = 1; k < n; k++) UNROLLED for (int i = 0; i < n; i++) EACH_COLUMN
            ZN[i][j - left] = fused(Z[i > k ? i * n + k : k * n + i], M[k * n_row + j * n_column], ZN[i][j - left]);
        /* Or the compiler would keep every entry that it has read, in more registers than there are. */
        __asm__("" : "+r"(M), "+r"(Z));
        UNROLLED for (int i = left; i < n; i++) EACH_COLUMN if (j <= i) {
            Real sum = M[i * n_column] * ZN[0][j - left];
            UNROLLED for (int k = 1; k < n; k++) sum = fused(M[k * n_row + i * n_column], ZN[k][j - left], sum);
            result[i][j] = sum;
        }
        __asm__("" : "+r"(M));
    }
#define EACH_RESULT UNROLLED for (int i = 0; i < n; i++) UNROLLED for (int j = 0; j <= i; j++)
    if (adding) {
        EACH_RESULT Z[i * n + j] = where(adding, result[i][j] + Z[i * n + j], Z[i * n + j]);
    } else {
        EACH_RESULT Z[i * n + j] = result[i][j];
    }
}
DEFINE_SANDWICHES(static const Sandwiches lockstep_sandwiches, 1, 8)

static void lockstep_store(Matrix A, double *out, size_t spacing, Mask wanted) {
    int i = 0, count = A.rows * A.cols;
    for (; wanted == EVERY_PROBLEM && i + LANES <= count; i += LANES) {
        Vector square[LANES];
        UNROLLED for (int j = 0; j < LANES; j++) square[j] = A.data[i + j];
        transpose_vectors(square);
        UNROLLED for (int lane = 0; lane < LANES; lane++) {
            __builtin_prefetch(out + lane * spacing + i + 2 * count); /* a schedule goes on there */
            *(Real *)(out + lane * spacing + i) = square[lane];
        }
    }
    for (int lane = 0; lane < LANES; lane++)
        for (int j = wanted >> lane & 1 ? i : count; j < count; j++) out[lane * spacing + j] = A.data[j][lane];
}

static void lockstep_transpose(Matrix A, Real *out) {
    for (int i = 0; i < A.rows; i++)
        for (int j = 0; j < A.cols; j++) out[j * A.rows + i] = A.data[i * A.cols + j];
}

static inline void lockstep_combine(Real a, Matrix A, Real b, const Real *B, Real *out) {
    for (int i = 0; i < A.rows * A.cols; i++) out[i] = fused(b, B[i], a * A.data[i]);
}

/* sums[c] stands for lane c of the other layout's sum. */
INLINE void add_products(Real sums[LANES], const Real *a, const Real *b, int count) {
    for (int first = 0; first < count; first += LANES)
        UNROLLED for (int c = 0; c < LANES; c++)
            if (first + c < count) sums[c] = fused(a[first + c], b[first + c], sums[c]);
}

INLINE Real add_up(const Real sums[LANES]) {
    Real first = sums[0], second = sums[1];
#if LANES >= 4
    first += sums[2], second += sums[3];
#endif
#if LANES == 8
    first += sums[4] + sums[6], second += sums[5] + sums[7];
#endif
    return first + second;
}

static Real lockstep_dot(Matrix A, const Real *B) {
    Real even[LANES] = {{0}}, odd[LANES] = {{0}};
    for (int i = 0; i < A.rows; i += 2) {
        add_products(even, A.data + i * A.cols, B + i * A.cols, A.cols);
        if (i + 1 < A.rows) add_products(odd, A.data + (i + 1) * A.cols, B + (i + 1) * A.cols, A.cols);
    }
    UNROLLED for (int c = 0; c < LANES; c++) even[c] += odd[c];
    return add_up(even);
}

INLINE void set_lockstep_identity(int n, Real *out) {
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) out[i * n + j] = each(i == j);
}

INLINE void exchange_rows(Mask mask, Real *x, Real *y, int count) {
    for (int j = 0; j < count; j++) {
        Real old_x = x[j];
        x[j] = where(mask, y[j], old_x), y[j] = where(mask, old_x, y[j]);
    }
}

/* row <- row - multiplier pivot_row, from column `first` to before `last`. */
INLINE void eliminate(Real *row, Real multiplier, const Real *pivot_row, int first, int last) {
    for (int j = first; j < last; j++) row[j] = fused(-multiplier, pivot_row[j], row[j]);
}

static Mask lockstep_invert(Matrix A, Real *inverse) {
    int n = A.rows;
    Real *a = A.data;
    Mask regular = EVERY_PROBLEM;
    set_lockstep_identity(n, inverse);
    for (int k = 0; k < n; k++) {
        Real best = each(k), largest = real_fabs(a[k * n + k]);
        for (int i = k + 1; i < n; i++) {
            best = where(holds(real_fabs(a[i * n + k]) > largest), i, best);
            largest = larger(largest, real_fabs(a[i * n + k]));
        }
        for (int i = k + 1; i < n; i++) {
            Mask chosen = holds(best == i);
            if (!chosen) continue;
            exchange_rows(chosen, a + k * n, a + i * n, n);
            exchange_rows(chosen, inverse + k * n, inverse + i * n, n);
        }
        Real reciprocal = 1 / a[k * n + k];
        regular &= finite_in(reciprocal);
        for (int j = 0; j < n; j++) a[k * n + j] *= reciprocal, inverse[k * n + j] *= reciprocal;
        for (int i = 0; i < n; i++) {
            if (i == k) continue;
            eliminate(inverse + i * n, a[i * n + k], inverse + k * n, 0, n);
            eliminate(a + i * n, a[i * n + k], a + k * n, k + 1, n);
        }
    }
    return regular;
}

static Mask lockstep_invert_cholesky(Matrix A, Real *inverse) {
    int n = A.rows;
    Real scaled[SMALL];
    Mask definite = EVERY_PROBLEM;
    set_lockstep_identity(n, inverse);
    for (int k = 0; k < n; k++) {
        const Real *multipliers = A.data + k * n;
        Real pivot = multipliers[k], reciprocal = 1 / pivot, root = real_sqrt(pivot);
        definite &= holds(pivot > 0) & holds(pivot <= DBL_MAX);
        for (int j = k + 1; j < n; j++) scaled[j] = reciprocal * multipliers[j];
        for (int j = 0; j <= k; j++) scaled[j] = reciprocal * inverse[k * n + j];
        for (int i = k + 1; i < n; i++) {
            eliminate(A.data + i * n, multipliers[i], scaled, i, n);
            eliminate(inverse + i * n, multipliers[i], scaled, 0, k + 1);
        }
        for (int j = 0; j <= k; j++) inverse[k * n + j] = root * scaled[j];
    }
    return definite;
}

INLINE Real dot_rows(Matrix A, int i, int j) {
    Real sums[LANES] = {{0}};
    add_products(sums, A.data + i * A.cols, A.data + j * A.cols, A.cols);
    return add_up(sums);
}

INLINE void rotate_rows(Matrix A, int i, int j, Real c, Real s) {
    for (int k = 0; k < A.cols; k++) rotate(A.data[i * A.cols + k], A.data[j * A.cols + k], c, s);
}

#include "jacobi.h"

static void lockstep_orthogonalize_rows(Matrix A, Real *b, Real negligible) {
    orthogonalize_by_rotations(A, b, negligible);
}

static const VectorKernels lockstep_kernels = {
    .narrow_sandwiches = &lockstep_sandwiches,
    .wide_sandwiches = &lockstep_sandwiches,
    .product_nn = lockstep_nn,
    .product_tn = lockstep_tn,
    .product_nt = lockstep_nt,
    .transpose = lockstep_transpose,
    .store = lockstep_store,
    .combine = lockstep_combine,
    .dot = lockstep_dot,
    .invert = lockstep_invert,
    .invert_cholesky = lockstep_invert_cholesky,
    .orthogonalize_rows = lockstep_orthogonalize_rows,
};
