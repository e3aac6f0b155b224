/* Decaying moments and banded plants fill up with subnormal numbers, on which x86 runs a hundred times
 * slower. They are below 1e-307, so the kernels flush them to zero, and restore the caller's mode after.
 * A new thread inherits the mode for life, and BLAS may start its threads in any call, so it never runs flushing. */
#ifndef DECFAST_SUBNORMALS_H
#define DECFAST_SUBNORMALS_H

#ifdef __x86_64__
#include <xmmintrin.h>
enum { FLUSH_RESULTS = 0x8000, FLUSH_OPERANDS = 0x0040 };

static inline unsigned flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | FLUSH_RESULTS | FLUSH_OPERANDS);
    return mode;
}
static inline unsigned keep_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode & ~(FLUSH_RESULTS | FLUSH_OPERANDS));
    return mode;
}
static inline void restore_float_mode(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned flush_subnormals(void) { return 0; }
static inline unsigned keep_subnormals(void) { return 0; }
static inline void restore_float_mode(unsigned mode) { (void)mode; }
#endif

#endif
