/* A vector of LANES doubles. Both layouts of a matrix round alike, so nothing is fused unless it says so. */
#ifndef DECFAST_VECTOR_H
#define DECFAST_VECTOR_H

#include <float.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
/* Only if its loops are unrolled early does an array of vectors live in registers. */
#ifdef __clang__
#define UNROLLED _Pragma("unroll")
#else
#define UNROLLED _Pragma("GCC unroll 8")
#endif

/* Pastes two names once they are expanded. */
#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)

typedef double Vector __attribute__((vector_size(8 * LANES), may_alias));

/* a b + c, where a is a vector or a double. */
#define fused(a, b, c) ((Vector)FUSED((a) - (Vector){0}, b, c))
#ifdef NEON
#include <arm_neon.h>
#define FUSED(a, b, c) vfmaq_f64((float64x2_t)(c), (float64x2_t)(a), (float64x2_t)(b))
#elif LANES == 2
#define FUSED(a, b, c) ((a) * (b) + (c))
#else
#include <immintrin.h>
#if LANES == 4
#define FUSED _mm256_fmadd_pd
#else
#define FUSED _mm512_fmadd_pd
#endif
#endif

/* (x, y) <- (c x - s y, s x + c y), where c and s are vectors or doubles. */
#define rotate(x, y, c, s)                    \
    do {                                      \
        Vector old_x = (x);                   \
        (x) = fused(-(s), y, (c) * old_x);    \
        (y) = fused(s, old_x, (c) * (y));     \
    } while (0)

#if LANES == 2
#define INTERLEAVE(a, b, i) (Vector){a[i], b[i]}
#elif LANES == 4
#define INTERLEAVE(a, b, i) (Vector){a[i], b[i], a[i + 1], b[i + 1]}
#else
#define INTERLEAVE(a, b, i) (Vector){a[i], b[i], a[i + 1], b[i + 1], a[i + 2], b[i + 2], a[i + 3], b[i + 3]}
#endif

/* By log2(LANES) perfect shuffles. */
INLINE void transpose_vectors(Vector square[LANES]) {
    UNROLLED for (int round = 1; round < LANES; round *= 2) {
        Vector shuffled[LANES];
        UNROLLED for (int i = 0; i < LANES / 2; i++) {
            Vector upper = square[i], lower = square[i + LANES / 2];
            shuffled[2 * i] = INTERLEAVE(upper, lower, 0);
            shuffled[2 * i + 1] = INTERLEAVE(upper, lower, LANES / 2);
        }
        UNROLLED for (int i = 0; i < LANES; i++) square[i] = shuffled[i];
    }
}

/* out <- out + the sum of weights[k] B[k], for four B of `count` vectors: a quarter of the stores of one at a time. */
#define ADD_FOUR(weights, B, out, count)                                                          \
    do {                                                                                          \
        const Real w[4] = {weights[0], weights[1], weights[2], weights[3]};                       \
        const Real *const terms[4] = {B[0], B[1], B[2], B[3]};                                    \
        for (size_t v = 0, end = count; v < end; v++) {                                           \
            Vector sum = ((Vector *)out)[v];                                                      \
            UNROLLED for (int k = 0; k < 4; k++) sum = fused(w[k], ((Vector *)terms[k])[v], sum); \
            ((Vector *)out)[v] = sum;                                                             \
        }                                                                                         \
    } while (0)

#define EACH_SIZE(apply, ...) \
    apply(1, __VA_ARGS__) apply(2, __VA_ARGS__) apply(3, __VA_ARGS__) apply(4, __VA_ARGS__) \
    apply(5, __VA_ARGS__) apply(6, __VA_ARGS__) apply(7, __VA_ARGS__) apply(8, __VA_ARGS__)
#define CASE(size, function, ...) \
    case size: return function(size, __VA_ARGS__);

/* A table of Sandwiches from the including file's `sandwich`, for the sizes from `least` to `most`. */
#define DEFINE_SANDWICH(size, transposed, least, most)                                          \
    static void sandwich_##least##_##transposed##_##size(const Real *M, Real *Z, Mask adding) { \
        if (least <= size && size <= most) sandwich(transposed, size, M, Z, adding);            \
    }
#define NAME_SANDWICH(size, transposed, least) sandwich_##least##_##transposed##_##size,
#define DEFINE_SANDWICHES(declaration, least, most) \
    EACH_SIZE(DEFINE_SANDWICH, 0, least, most)      \
    EACH_SIZE(DEFINE_SANDWICH, 1, least, most)      \
    declaration = {{EACH_SIZE(NAME_SANDWICH, 0, least)}, {EACH_SIZE(NAME_SANDWICH, 1, least)}};

/* The next piece of `left`, at most `most`. The last two pieces are made even, since thin tiles are slow. */
INLINE int next_piece(int left, int most) { return left <= most ? left : left < 2 * most ? (left + 1) / 2 : most; }

#endif
