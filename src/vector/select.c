/* Which vector kernels this processor can run. */
#include "matrix.h"

extern const VectorKernels kernels_portable, kernels_avx2, kernels_avx512, kernels_neon;

const VectorKernels *supported_vector_kernels(int rank) {
    const VectorKernels *supported[3];
    int count = 0;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
            __builtin_cpu_supports("avx512dq"))
            supported[count++] = &kernels_avx512;
        supported[count++] = &kernels_avx2;
    }
#elif defined(__aarch64__)
    supported[count++] = &kernels_neon;
#endif
    supported[count++] = &kernels_portable;
    return rank < count ? supported[rank] : NULL;
}
