/* A Real is one number of each problem that is being solved: a double, or in a lockstep build a vector with a lane
 * for each of LANES problems. A Mask has a bit for each of them. dense/real.pxd says what each name means. */
#ifndef DECFAST_REAL_H
#define DECFAST_REAL_H

#include <math.h>

typedef unsigned Mask;

#ifndef LOCKSTEP

typedef double Real;
enum { PROBLEMS = 1 };
#define each(x) ((double)(x))
#define real_sqrt sqrt
#define real_fabs fabs
static inline Mask holds(int comparison) { return comparison; }
static inline Real choose(Mask mask, Real a, Real b) { return mask & 1 ? a : b; }

#else

/* Python's objects, in which some are kept, are not aligned to a whole vector. */
typedef double Real __attribute__((vector_size(8 * LANES), aligned(8)));
enum { PROBLEMS = LANES };
#define each(x) ((x) - (Real){0})

#ifdef NEON
#include <arm_neon.h>
#define LANE_BITS ((uint64x2_t){1, 2})
#define holds(comparison) ((Mask)vaddvq_u64((uint64x2_t)(comparison) & LANE_BITS))
#define real_sqrt(x) ((Real)vsqrtq_f64((float64x2_t)(x)))
#define real_fabs(x) ((Real)vabsq_f64((float64x2_t)(x)))
static inline Real choose(Mask mask, Real a, Real b) {
    return (Real)vbslq_f64(vtstq_u64(vdupq_n_u64(mask), LANE_BITS), (float64x2_t)a, (float64x2_t)b);
}
#elif LANES == 8
#include <immintrin.h>
#define holds(comparison) ((Mask)_mm512_movepi64_mask((__m512i)(comparison)))
#define real_sqrt _mm512_sqrt_pd
#define real_fabs _mm512_abs_pd
static inline Real choose(Mask mask, Real a, Real b) { return _mm512_mask_blend_pd(mask, b, a); }
#else
#include <immintrin.h>
#define holds(comparison) ((Mask)_mm256_movemask_pd((__m256d)(comparison)))
#define real_sqrt _mm256_sqrt_pd
#define real_fabs(x) _mm256_andnot_pd(each(-0.0), x)
static inline Real choose(Mask mask, Real a, Real b) {
    __m256i bits_as_signs = _mm256_sllv_epi64(_mm256_set1_epi64x(mask), _mm256_set_epi64x(60, 61, 62, 63));
    return _mm256_blendv_pd(b, a, (__m256d)bits_as_signs);
}
#endif

#endif

enum { EVERY_PROBLEM = (1 << PROBLEMS) - 1 };
static inline Real larger_real(Real a, Real b) { return choose(holds(b > a), b, a); }
static inline Real smaller_real(Real a, Real b) { return choose(holds(b < a), b, a); }
static inline Mask finite_in(Real x) { return holds(real_fabs(x) < (double)INFINITY); }
#define where(mask, a, b) choose(mask, each(a), each(b))
#define larger(a, b) larger_real(each(a), each(b))
#define smaller(a, b) smaller_real(each(a), each(b))

#endif
