/* All that the kernels ask of the operating system: the time, a pause, and giving memory back. */
#ifndef DECFAST_SYSTEM_H
#define DECFAST_SYSTEM_H

#include <stddef.h>

#ifdef _WIN32

/* As in windows.h, whose macros would take such names as `near` and `far` from every kernel. */
__declspec(dllimport) unsigned long long __stdcall GetTickCount64(void);
__declspec(dllimport) int __stdcall SwitchToThread(void);
__declspec(dllimport) void __stdcall Sleep(unsigned long milliseconds);

static inline double clock_seconds(void) { return 1e-3 * GetTickCount64(); }
static inline void yield_thread(void) { SwitchToThread(); }
static inline void sleep_briefly(void) { Sleep(1); }
/* Windows does not promise that a discarded page of zeros reads as zeros again, so the pages are kept. */
static inline void release_pages(void *start, size_t size) {}

#else

#include <sched.h>
#include <sys/mman.h>
#include <time.h>

static inline double clock_seconds(void) {
    struct timespec now;
#ifdef CLOCK_MONOTONIC_COARSE
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return now.tv_sec + 1e-9 * now.tv_nsec;
}
static inline void yield_thread(void) { sched_yield(); }
static inline void sleep_briefly(void) { nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL); }
static inline void release_pages(void *start, size_t size) { madvise(start, size, MADV_DONTNEED); }

#endif

#endif
