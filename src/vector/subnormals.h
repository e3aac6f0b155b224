/* Decaying moments and banded plants fill up with subnormal numbers, on which x86 runs a hundred times
 * slower. They are below 1e-307, so the kernels flush them to zero, and restore the caller's mode after.
 * A new thread inherits the mode for life, and BLAS may start its threads in any call, so it never runs flushing. */
#ifndef DECFAST_SUBNORMALS_H
#define DECFAST_SUBNORMALS_H

#if defined(__x86_64__)
#include <xmmintrin.h>
enum { FLUSHING = 0x8000 | 0x0040 }; /* of results, and of operands */
static inline unsigned float_mode(void) { return _mm_getcsr(); }
static inline void restore_float_mode(unsigned mode) { _mm_setcsr(mode); }
#elif defined(__aarch64__)
enum { FLUSHING = 1 << 24 }; /* of both */
static inline unsigned float_mode(void) {
    unsigned long long mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
static inline void restore_float_mode(unsigned mode) {
    __asm__ volatile("msr fpcr, %0" : : "r"((unsigned long long)mode) : "memory");
}
#else
enum { FLUSHING = 0 };
static inline unsigned float_mode(void) { return 0; }
static inline void restore_float_mode(unsigned mode) { (void)mode; }
#endif

static inline unsigned flush_subnormals(void) {
    unsigned mode = float_mode();
    restore_float_mode(mode | FLUSHING);
    return mode;
}

static inline unsigned keep_subnormals(void) {
    unsigned mode = float_mode();
    restore_float_mode(mode & ~FLUSHING);
    return mode;
}

#endif
