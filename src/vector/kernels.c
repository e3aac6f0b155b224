/* Kernels for small matrices, on vectors of LANES doubles. Compiled once for each instruction set. */
#include <float.h>
#include <math.h>
#include <stdint.h>

#include "matrix.h"

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define QUOTE_(name) #name
#define QUOTE(name) QUOTE_(name)
#define KERNEL(name) JOIN(name, VARIANT)
#define INLINE static inline __attribute__((always_inline))
/* Only if its loops are unrolled early does an array of vectors live in registers. */
#define UNROLLED _Pragma("GCC unroll 8")

typedef double Vector __attribute__((vector_size(8 * LANES), may_alias));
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

INLINE Vector row_products(const Vector *a, const Vector *b, int vectors, Bits last) {
    Vector sum = (Vector)((Bits)(a[vectors - 1] * b[vectors - 1]) & last);
    for (int v = 0; v < vectors - 1; v++) sum += a[v] * b[v];
    return sum;
}

#include "factorizations.h"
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
            UNROLLED for (int j = 0; j < 4; j++) sums[j] += *row_of(A.data, stride, i + j) * *row_of(B, stride, i + j);
        sums[0] = (Vector)((Bits)((sums[0] + sums[1]) + (sums[2] + sums[3])) & last);
    }
    for (; i < A.rows; i++) sums[0] += row_products(row_of(A.data, stride, i), row_of(B, stride, i), vectors, last);
    return sum_lanes(sums[0]);
}

#ifndef NARROW_ONLY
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
    .invert = KERNEL(invert),
    .invert_cholesky = KERNEL(invert_cholesky),
    .orthogonalize_rows = KERNEL(orthogonalize_rows),
};
#endif
