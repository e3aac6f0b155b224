/* Inverses of small matrices. Part of kernels.c.
 * LAPACK's own take a global lock, and wake its threads, however small the matrix. */

INLINE void eliminate(Vector *entries, double multiplier, Vector pivot_row) {
    *entries = fused(-multiplier, pivot_row, *entries);
}

INLINE void set_identity(int n, double *out) {
    Bits ones = (Bits)((Vector){0} + 1.0);
    for (int i = 0; i < n; i++)
        for (int v = 0; v < vectors_in(n); v++)
            row_of(out, row_stride(n), i)[v] = (Vector)(ones & (lane_numbers() == (int64_t)(i - v * LANES)));
}

/* inverse = A^-1, by Gauss-Jordan elimination on [A, I] with row exchanges. Destroys A; false if it is singular. */
INLINE Mask invert_of_size(const int n, Matrix A, double *inverse) {
    const size_t stride = row_stride(n);
    const int vectors = vectors_in(n);
    double multipliers[SMALL], *halves[] = {A.data, inverse};
    set_identity(n, inverse);
    for (int k = 0; k < n; k++) {
        int best = k;
        for (int i = 0; i < n; i++) multipliers[i] = A.data[i * stride + k];
        for (int i = k + 1; i < n; i++) best = fabs(multipliers[i]) > fabs(multipliers[best]) ? i : best;
        double reciprocal = 1 / multipliers[best];
        if (!isfinite(reciprocal)) return 0;
        multipliers[best] = multipliers[k];
        for (int half = 0; half < 2; half++)
            for (int v = half ? 0 : (int)((unsigned)k / LANES); v < vectors; v++) {
                Vector pivot_row = reciprocal * row_of(halves[half], stride, best)[v];
                row_of(halves[half], stride, best)[v] = row_of(halves[half], stride, k)[v];
                for (int i = 0; i < n; i++) eliminate(row_of(halves[half], stride, i) + v, multipliers[i], pivot_row);
                row_of(halves[half], stride, k)[v] = pivot_row;
            }
    }
    return 1;
}

/* inverse = L^-1 where A = L L', by elimination on [A, I]. Destroys A; false unless it is positive definite. */
INLINE Mask invert_cholesky_of_size(const int n, Matrix A, double *inverse) {
    const size_t stride = row_stride(n);
    const int vectors = vectors_in(n);
    set_identity(n, inverse);
    for (int k = 0; k < n; k++) {
        double pivot = A.data[k * stride + k], reciprocal = 1 / pivot;
        if (!(pivot > 0 && pivot <= DBL_MAX)) return 0;
        const double *multipliers = A.data + k * stride;
        int diagonal = (unsigned)k / LANES;
        for (int v = diagonal; v < vectors; v++) {
            Vector pivot_row = reciprocal * row_of(A.data, stride, k)[v];
            for (int i = k + 1; i < n; i++) eliminate(row_of(A.data, stride, i) + v, multipliers[i], pivot_row);
        }
        for (int v = 0; v <= diagonal; v++) {
            Vector pivot_row = reciprocal * row_of(inverse, stride, k)[v];
            for (int i = k + 1; i < n; i++) eliminate(row_of(inverse, stride, i) + v, multipliers[i], pivot_row);
            row_of(inverse, stride, k)[v] = sqrt(pivot) * pivot_row;
        }
    }
    return 1;
}

/* Where the size is a constant, the loops unroll. */
#define DEFINE_INVERSE(name)                                            \
    Mask KERNEL(name)(Matrix A, double *inverse) {                      \
        HAND_OVER_NARROW(A.cols, name, A, inverse);                     \
        switch (A.rows) { EACH_SIZE(CASE, name##_of_size, A, inverse) } \
        return name##_of_size(A.rows, A, inverse);                      \
    }
DEFINE_INVERSE(invert)
DEFINE_INVERSE(invert_cholesky)
