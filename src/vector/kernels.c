/* Kernels for small matrices, on vectors of LANES doubles. Compiled once for each instruction set. */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "matrix.h"

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define QUOTE_(name) #name
#define QUOTE(name) QUOTE_(name)
#define KERNEL(name) JOIN(name, VARIANT)
#define INLINE static inline __attribute__((always_inline))

typedef double Vector __attribute__((vector_size(8 * LANES), may_alias));
typedef int64_t Bits __attribute__((vector_size(8 * LANES)));

/* Rows of up to four entries are half an AVX-512 vector, so the AVX2 kernel takes them. */
#if LANES == 8
#define HAND_OVER_NARROW(cols, name, ...)              \
    extern __typeof__(KERNEL(name)) JOIN(name, avx2);  \
    if ((cols) <= 4) return JOIN(name, avx2)(__VA_ARGS__)
#else
#define HAND_OVER_NARROW(cols, name, ...)
#endif

INLINE int vectors_in(int cols) { return (int)((unsigned)(cols + LANES - 1) / LANES); }
INLINE Vector *row_of(const double *data, size_t stride, size_t i) { return (Vector *)(data + i * stride); }

INLINE Bits lane_numbers(void) {
    Bits numbers;
    for (int lane = 0; lane < LANES; lane++) numbers[lane] = lane;
    return numbers;
}

/* Which lanes of a row's last vector hold entries, not padding. */
INLINE Bits entries_of_last(int cols) { return lane_numbers() <= (int64_t)((unsigned)(cols - 1) % LANES); }

INLINE double sum_lanes(Vector v) {
#if LANES == 2
    return v[0] + v[1];
#else
    typedef double Pair __attribute__((vector_size(16)));
    Pair sum = (Pair){v[0], v[1]} + (Pair){v[2], v[3]};
#if LANES == 8
    sum += (Pair){v[4], v[5]} + (Pair){v[6], v[7]};
#endif
    return sum[0] + sum[1];
#endif
}

INLINE Vector row_products(const Vector *a, const Vector *b, int vectors, Bits last) {
    Vector sum = (Vector)((Bits)(a[vectors - 1] * b[vectors - 1]) & last);
    for (int v = 0; v < vectors - 1; v++) sum += a[v] * b[v];
    return sum;
}

#include "products.h"
#include "tiny_products.h"

/* out = a A + b B */
void KERNEL(combine)(double a, Matrix A, double b, const double *B, double *out) {
    HAND_OVER_NARROW(A.cols, combine, a, A, b, B, out);
    size_t count = A.rows * row_stride(A.cols) / LANES;
    for (size_t v = 0; v < count; v++) ((Vector *)out)[v] = a * ((Vector *)A.data)[v] + b * ((Vector *)B)[v];
}

/* tr(A' B) */
double KERNEL(dot)(Matrix A, const double *B) {
    HAND_OVER_NARROW(A.cols, dot, A, B);
    size_t stride = row_stride(A.cols);
    int vectors = vectors_in(A.cols), i = 0;
    Bits last = entries_of_last(A.cols);
    Vector sums[4] = {{0}};
    if (vectors == 1) { /* four sums, so that none waits for itself */
        for (; i + 4 <= A.rows; i += 4)
            for (int j = 0; j < 4; j++) sums[j] += *row_of(A.data, stride, i + j) * *row_of(B, stride, i + j);
        sums[0] = (Vector)((Bits)((sums[0] + sums[1]) + (sums[2] + sums[3])) & last);
    }
    for (; i < A.rows; i++) sums[0] += row_products(row_of(A.data, stride, i), row_of(B, stride, i), vectors, last);
    return sum_lanes(sums[0]);
}

/* inverse = L^-1 where A = L L', by elimination on [A, I]. Destroys A; false unless it is positive definite. */
int KERNEL(invert_cholesky)(Matrix A, double *inverse) {
    HAND_OVER_NARROW(A.cols, invert_cholesky, A, inverse);
    size_t stride = row_stride(A.cols);
    int n = A.rows, vectors = vectors_in(n);
    Vector ones = (Vector){0} + 1.0;
    for (int i = 0; i < n; i++)
        for (int v = 0; v < vectors; v++)
            row_of(inverse, stride, i)[v] = (Vector)((Bits)ones & (lane_numbers() == (int64_t)(i - v * LANES)));
    for (int k = 0; k < n; k++) {
        double pivot = A.data[k * stride + k], reciprocal = 1 / pivot;
        if (!(pivot > 0 && pivot <= DBL_MAX)) return 0;
        const double *multipliers = A.data + k * stride;
        int diagonal = (unsigned)k / LANES;
        for (int v = diagonal; v < vectors; v++) {
            Vector pivot_row = reciprocal * row_of(A.data, stride, k)[v];
            for (int i = k + 1; i < n; i++) row_of(A.data, stride, i)[v] -= multipliers[i] * pivot_row;
        }
        for (int v = 0; v <= diagonal; v++) {
            Vector pivot_row = reciprocal * row_of(inverse, stride, k)[v];
            for (int i = k + 1; i < n; i++) row_of(inverse, stride, i)[v] -= multipliers[i] * pivot_row;
            row_of(inverse, stride, k)[v] = sqrt(pivot) * pivot_row;
        }
    }
    return 1;
}

/* A <- U' A and b <- U' b, where the orthogonal U makes the rows of A orthogonal: one-sided Jacobi.
 * Rows whose inner product is below `negligible` are left alone. The entries of A must be at most 1. */
void KERNEL(orthogonalize_rows)(Matrix A, double *b, double negligible) {
    HAND_OVER_NARROW(A.cols, orthogonalize_rows, A, b, negligible);
    /* Convergence is quadratic, so a sweep that met no cosine above this one leaves only rounding. */
    const double settled_cosine = 1e-10;
    enum { MAX_SWEEPS = 40 };
    size_t stride = row_stride(A.cols);
    int n = A.rows, vectors = vectors_in(A.cols), seats = n + n % 2;
    Bits last = entries_of_last(A.cols);
    /* A round-robin tournament: the pairs of a round share no row, so their angles are found side by side. */
    int seat[SMALL + 1];
    double cosines[SMALL / 2], sines[SMALL / 2];
    for (int i = 0; i < seats; i++) seat[i] = i;
    for (int sweep = 0, settled = 0; sweep < MAX_SWEEPS && !settled; sweep++) {
        settled = 1;
        for (int round = 1; round < seats; round++) {
            for (int pair = 0; pair < seats / 2; pair++) {
                int i = seat[pair], j = seat[seats - 1 - pair];
                sines[pair] = 0;
                if (i == n || j == n) continue;
                Vector *x = row_of(A.data, stride, i), *y = row_of(A.data, stride, j);
                double xy = sum_lanes(row_products(x, y, vectors, last));
                if (fabs(xy) <= negligible) continue;
                double xx = sum_lanes(row_products(x, x, vectors, last));
                double yy = sum_lanes(row_products(y, y, vectors, last));
                if (xy * xy <= DBL_EPSILON * DBL_EPSILON * xx * yy) continue;
                settled &= xy * xy <= settled_cosine * settled_cosine * xx * yy;
                /* tan(2 angle) = xy / half, with the angle within 45 degrees */
                double half = (yy - xx) / 2, radius = sqrt(half * half + xy * xy), side = fabs(half) + radius;
                double scale = 1 / sqrt(2 * radius * side);
                cosines[pair] = side * scale;
                sines[pair] = copysign(1, half) * xy * scale;
            }
            for (int pair = 0; pair < seats / 2; pair++) {
                if (sines[pair] == 0) continue;
                int i = seat[pair], j = seat[seats - 1 - pair];
                double c = cosines[pair], s = sines[pair], bi = b[i];
                Vector *x = row_of(A.data, stride, i), *y = row_of(A.data, stride, j);
                for (int v = 0; v < vectors; v++) {
                    Vector xv = x[v];
                    x[v] = c * xv - s * y[v];
                    y[v] = s * xv + c * y[v];
                }
                b[i] = c * bi - s * b[j];
                b[j] = s * bi + c * b[j];
            }
            for (int i = 1; i < seats; i++) seat[i] = seat[i] == seats - 1 ? 1 : seat[i] + 1;
        }
    }
}

const VectorKernels KERNEL(kernels) = {
    .name = QUOTE(VARIANT),
    .narrow = &NARROW_PRODUCTS,
    .wide = &KERNEL(wide_products),
    .product_nn = KERNEL(product_nn),
    .product_tn = KERNEL(product_tn),
    .product_nt = KERNEL(product_nt),
    .transpose = KERNEL(transpose),
    .combine = KERNEL(combine),
    .dot = KERNEL(dot),
    .invert_cholesky = KERNEL(invert_cholesky),
    .orthogonalize_rows = KERNEL(orthogonalize_rows),
};
