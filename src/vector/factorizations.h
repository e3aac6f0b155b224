/* Inverses and the singular value decomposition of small matrices. Part of kernels.c.
 * LAPACK's own take a global lock, and wake its threads, however small the matrix. */

INLINE void set_identity(int n, double *out) {
    Bits ones = (Bits)((Vector){0} + 1.0);
    for (int i = 0; i < n; i++)
        for (int v = 0; v < vectors_in(n); v++)
            row_of(out, row_stride(n), i)[v] = (Vector)(ones & (lane_numbers() == (int64_t)(i - v * LANES)));
}

/* inverse = A^-1, by Gauss-Jordan elimination on [A, I] with row exchanges. Destroys A; false if it is singular. */
int KERNEL(invert)(Matrix A, double *inverse) {
    HAND_OVER_NARROW(A.cols, invert, A, inverse);
    size_t stride = row_stride(A.cols);
    int n = A.rows, vectors = vectors_in(n);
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
                for (int i = 0; i < n; i++) row_of(halves[half], stride, i)[v] -= multipliers[i] * pivot_row;
                row_of(halves[half], stride, k)[v] = pivot_row;
            }
    }
    return 1;
}

/* inverse = L^-1 where A = L L', by elimination on [A, I]. Destroys A; false unless it is positive definite. */
int KERNEL(invert_cholesky)(Matrix A, double *inverse) {
    HAND_OVER_NARROW(A.cols, invert_cholesky, A, inverse);
    size_t stride = row_stride(A.cols);
    int n = A.rows, vectors = vectors_in(n);
    set_identity(n, inverse);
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
