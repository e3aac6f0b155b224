/* Kernels for small matrices whose rows are vectors of LANES doubles. Compiled once for each instruction set.
 * lockstep.h has the same kernels for the other layout, and a change to the order of a sum here must be made there. */
#include "matrix.h"
#include "vector.h"

#define QUOTE_(name) #name
#define QUOTE(name) QUOTE_(name)
#define KERNEL(name) JOIN(name, VARIANT)

typedef int64_t Bits __attribute__((vector_size(8 * LANES)));

/* Rows of up to four entries are half an AVX-512 vector, so a build with half the lanes takes them. */
#if LANES == 8
#define HAND_OVER_NARROW(cols, name, ...)                      \
    extern __typeof__(KERNEL(name)) JOIN(name, avx512_narrow); \
    if ((cols) <= 4) return JOIN(name, avx512_narrow)(__VA_ARGS__)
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

/* sum + a b, lane by lane, along a row. */
INLINE Vector add_products(Vector sum, const Vector *a, const Vector *b, int vectors, Bits last) {
    for (int v = 0; v < vectors - 1; v++) sum = fused(a[v], b[v], sum);
    return fused((Vector)((Bits)a[vectors - 1] & last), (Vector)((Bits)b[vectors - 1] & last), sum);
}

INLINE double row_dot(const Vector *a, const Vector *b, int vectors, Bits last) {
    return sum_lanes(add_products((Vector){0}, a, b, vectors, last));
}

INLINE double dot_rows(Matrix A, int i, int j) {
    size_t stride = row_stride(A.cols);
    return row_dot(row_of(A.data, stride, i), row_of(A.data, stride, j), vectors_in(A.cols), entries_of_last(A.cols));
}

INLINE void rotate_rows(Matrix A, int i, int j, double c, double s) {
    Vector *x = row_of(A.data, row_stride(A.cols), i), *y = row_of(A.data, row_stride(A.cols), j);
    for (int v = 0; v < vectors_in(A.cols); v++) rotate(x[v], y[v], c, s);
}

#include "factorizations.h"
#include "jacobi.h"
#include "products.h"
#include "tiny_products.h"

void KERNEL(orthogonalize_rows)(Matrix A, double *b, double negligible) {
    HAND_OVER_NARROW(A.cols, orthogonalize_rows, A, b, negligible);
    orthogonalize_by_rotations(A, b, negligible);
}

/* out = a A + b B */
void KERNEL(combine)(double a, Matrix A, double b, const double *B, double *out) {
    HAND_OVER_NARROW(A.cols, combine, a, A, b, B, out);
    size_t count = A.rows * row_stride(A.cols) / LANES;
    for (size_t v = 0; v < count; v++) ((Vector *)out)[v] = fused(b, ((Vector *)B)[v], a * ((Vector *)A.data)[v]);
}

void KERNEL(add_four)(const double *weights, double *const *B, Matrix out) {
    HAND_OVER_NARROW(out.cols, add_four, weights, B, out);
    ADD_FOUR(weights, B, out.data, out.rows * row_stride(out.cols) / LANES);
}

/* tr(A' B) */
double KERNEL(dot)(Matrix A, const double *B) {
    HAND_OVER_NARROW(A.cols, dot, A, B);
    size_t stride = row_stride(A.cols);
    int vectors = vectors_in(A.cols), i = 0;
    Bits last = entries_of_last(A.cols);
    Vector even = {0}, odd = {0}; /* two sums, so that one need not wait for itself */
    if (vectors == 1) {
        for (; i + 2 <= A.rows; i += 2) {
            even = fused(*row_of(A.data, stride, i), *row_of(B, stride, i), even);
            odd = fused(*row_of(A.data, stride, i + 1), *row_of(B, stride, i + 1), odd);
        }
        if (i < A.rows) even = fused(*row_of(A.data, stride, i), *row_of(B, stride, i), even);
        return sum_lanes((Vector)((Bits)(even + odd) & last));
    }
    for (; i < A.rows; i++) {
        Vector *sum = i % 2 ? &odd : &even;
        *sum = add_products(*sum, row_of(A.data, stride, i), row_of(B, stride, i), vectors, last);
    }
    return sum_lanes(even + odd);
}

/* g <- c + g T, again and again, for a tiny T. Each step waits for the last, so g stays in registers and is added up
 * in four short sums. */
INLINE void iterate_at(const int n, const double *T, const double *c, double *g, int times) {
    const int vectors = vectors_in(n);
    Vector now[TINY / LANES], next[TINY / LANES];
    UNROLLED for (int v = 0; v < vectors; v++) now[v] = ((Vector *)g)[v];
    while (times--) {
        UNROLLED for (int v = 0; v < vectors; v++) {
            Vector sums[4] = {((const Vector *)c)[v]};
            UNROLLED for (int k = 0; k < n; k++)
                sums[k % 4] = fused(now[k / LANES][k % LANES], row_of(T, row_stride(n), k)[v], sums[k % 4]);
            next[v] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        }
        UNROLLED for (int v = 0; v < vectors; v++) now[v] = next[v];
    }
    UNROLLED for (int v = 0; v < vectors; v++) ((Vector *)g)[v] = now[v];
}

void KERNEL(iterate)(Matrix T, const double *c, double *g, int times) {
    HAND_OVER_NARROW(T.cols, iterate, T, c, g, times);
    switch (T.cols) { EACH_SIZE(CASE, iterate_at, T.data, c, g, times) }
}

#ifndef NARROW_ONLY
static void store(Matrix A, double *out, size_t spacing, Mask wanted) {
    for (int i = 0; i < A.rows; i++)
        for (int j = 0; j < A.cols; j++) *out++ = A.data[i * row_stride(A.cols) + j];
}

const VectorKernels KERNEL(kernels) = {
    .name = QUOTE(VARIANT),
    .narrow = &NARROW(narrow_products),
    .wide = &KERNEL(wide_products),
    .narrow_sandwiches = &NARROW(narrow_sandwiches),
    .wide_sandwiches = &wide_sandwiches,
    .product_nn = KERNEL(product_nn),
    .product_tn = KERNEL(product_tn),
    .product_nt = KERNEL(product_nt),
    .packed_product = packed_product,
    .mirror = mirror,
    .transpose = KERNEL(transpose),
    .store = store,
    .combine = KERNEL(combine),
    .add_four = KERNEL(add_four),
    .dot = KERNEL(dot),
    .iterate = KERNEL(iterate),
    .invert = KERNEL(invert),
    .invert_cholesky = KERNEL(invert_cholesky),
    .orthogonalize_rows = KERNEL(orthogonalize_rows),
};
#endif
