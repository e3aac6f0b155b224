/* The kernels of kernels.c for LANES problems at once, with an entry of each in every vector. Part of matrix.h.
 * Each does the same operations in the same order as its namesake, so a problem gets the same bits in either layout. */
#include "vector.h"

#include "lockstep_products.h"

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

static void lockstep_add_four(const Real *weights, Real *const *B, Matrix out) {
    ADD_FOUR(weights, B, out.data, out.rows * out.cols);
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

INLINE Real dot_of_width(const int cols, Matrix A, const Real *B) {
    Real even[LANES] = {{0}}, odd[LANES] = {{0}};
    for (int i = 0; i < A.rows; i += 2) {
        add_products(even, A.data + i * cols, B + i * cols, cols);
        if (i + 1 < A.rows) add_products(odd, A.data + (i + 1) * cols, B + (i + 1) * cols, cols);
    }
    UNROLLED for (int c = 0; c < LANES; c++) even[c] += odd[c];
    return add_up(even);
}

static Real lockstep_dot(Matrix A, const Real *B) {
    switch (A.cols) { EACH_SIZE(CASE, dot_of_width, A, B) }
    return dot_of_width(A.cols, A, B);
}

INLINE void set_lockstep_identity(int n, Real *out) {
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) out[i * n + j] = each(i == j);
}

INLINE void exchange(Mask mask, Real *x, Real *y, int count, int gap) {
    for (int j = 0; mask && j < count * gap; j += gap) {
        Real old_x = x[j];
        x[j] = where(mask, y[j], old_x), y[j] = where(mask, old_x, y[j]);
    }
}

/* row <- row - multiplier pivot_row, from column `first` to before `last`. */
INLINE void eliminate(Real *row, Real multiplier, const Real *pivot_row, int first, int last) {
    for (int j = first; j < last; j++) row[j] = fused(-multiplier, pivot_row[j], row[j]);
}

/* In place: each column of the inverse takes that of A which has just been cleared. That spares the sums of zeros. */
INLINE Mask invert_of_size(const int n, const Real *restrict A, Real *restrict a) {
    Mask regular = EVERY_PROBLEM, exchanged = 0;
    Real pivots[SMALL];
    for (int i = 0; i < n * n; i++) a[i] = A[i];
    for (int k = 0; k < n; k++) {
        Real best = each(k), largest = real_fabs(a[k * n + k]);
        for (int i = k + 1; i < n; i++) {
            best = where(holds(real_fabs(a[i * n + k]) > largest), i, best);
            largest = larger(largest, real_fabs(a[i * n + k]));
        }
        Mask moving = holds(best != k);
        pivots[k] = best, exchanged |= moving;
        for (int i = k + 1; moving && i < n; i++) exchange(holds(best == i), a + k * n, a + i * n, n, 1);
        Real reciprocal = 1 / a[k * n + k], pivot_row[SMALL];
        regular &= finite_in(reciprocal);
        a[k * n + k] = each(1);
        for (int j = 0; j < n; j++) pivot_row[j] = a[k * n + j] *= reciprocal;
        for (int i = 0; i < n; i++) {
            if (i == k) continue;
            Real multiplier = a[i * n + k];
            a[i * n + k] = each(0);
            eliminate(a + i * n, multiplier, pivot_row, 0, n);
        }
    }
    for (int k = n - 2; exchanged && k >= 0; k--)
        for (int i = k + 1; i < n; i++) exchange(holds(pivots[k] == i), a + k, a + i, n, n);
    return regular;
}

static Mask lockstep_invert(Matrix A, Real *inverse) {
    switch (A.rows) { EACH_SIZE(CASE, invert_of_size, A.data, inverse) }
    return invert_of_size(A.rows, A.data, inverse);
}

INLINE Mask invert_cholesky_of_size(const int n, Real *restrict a, Real *restrict inverse) {
    Real scaled[SMALL];
    Mask definite = EVERY_PROBLEM;
    set_lockstep_identity(n, inverse);
    UNROLLED for (int k = 0; k < n; k++) {
        const Real *multipliers = a + k * n;
        Real pivot = multipliers[k], reciprocal = 1 / pivot, root = real_sqrt(pivot);
        definite &= holds(pivot > 0) & holds(pivot <= DBL_MAX);
        for (int j = k + 1; j < n; j++) scaled[j] = reciprocal * multipliers[j];
        for (int j = 0; j <= k; j++) scaled[j] = reciprocal * inverse[k * n + j];
        for (int i = k + 1; i < n; i++) {
            eliminate(a + i * n, multipliers[i], scaled, i, n);
            eliminate(inverse + i * n, multipliers[i], scaled, 0, k + 1);
        }
        for (int j = 0; j <= k; j++) inverse[k * n + j] = root * scaled[j];
    }
    return definite;
}

static Mask lockstep_invert_cholesky(Matrix A, Real *inverse) {
    switch (A.rows) { EACH_SIZE(CASE, invert_cholesky_of_size, A.data, inverse) }
    return invert_cholesky_of_size(A.rows, A.data, inverse);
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
    .add_four = lockstep_add_four,
    .dot = lockstep_dot,
    .invert = lockstep_invert,
    .invert_cholesky = lockstep_invert_cholesky,
    .orthogonalize_rows = lockstep_orthogonalize_rows,
};
