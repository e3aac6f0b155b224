/* The singular value decomposition of a small matrix, in either layout. The including file supplies `dot_rows` and
 * `rotate_rows`. */

/* A <- U' A and b <- U' b, where the orthogonal U makes the rows of A orthogonal: one-sided Jacobi.
 * Rows whose inner product is below `negligible` are left alone. The entries of A must be at most 1. */
INLINE void orthogonalize_by_rotations(Matrix A, Real *b, Real negligible) {
    /* Convergence is quadratic, so a sweep that met no cosine above this one leaves only rounding. */
    const double settled_cosine = 1e-10;
    enum { MAX_SWEEPS = 40 };
    int n = A.rows, seats = n + n % 2;
    /* A round-robin tournament: the pairs of a round share no row, so their angles are found side by side. */
    int seat[SMALL + 1];
    Real cosines[SMALL / 2], sines[SMALL / 2];
    Mask going = EVERY_PROBLEM;
    for (int i = 0; i < seats; i++) seat[i] = i;
    for (int sweep = 0; sweep < MAX_SWEEPS && going; sweep++) {
        Mask unsettled = 0;
        for (int round = 1; round < seats; round++) {
            for (int pair = 0; pair < seats / 2; pair++) {
                int i = seat[pair], j = seat[seats - 1 - pair];
                sines[pair] = each(0);
                if (i == n || j == n) continue;
                Real xy = dot_rows(A, i, j);
                Mask turning = going & holds(real_fabs(xy) > negligible);
                if (!turning) continue;
                Real xx = dot_rows(A, i, i), yy = dot_rows(A, j, j);
                turning &= holds(xy * xy > DBL_EPSILON * DBL_EPSILON * xx * yy);
                if (!turning) continue;
                unsettled |= turning & holds(xy * xy > settled_cosine * settled_cosine * xx * yy);
                /* tan(2 angle) = xy / half, with the angle within 45 degrees */
                Real half = (yy - xx) / 2, radius = real_sqrt(half * half + xy * xy), side = real_fabs(half) + radius;
                Real scale = 1 / real_sqrt(2 * radius * side);
                cosines[pair] = where(turning, side * scale, 1);
                sines[pair] = where(turning, where(holds(half < 0), -xy, xy) * scale, 0);
            }
            for (int pair = 0; pair < seats / 2; pair++) {
                if (!holds(sines[pair] != 0)) continue;
                int i = seat[pair], j = seat[seats - 1 - pair];
                Real c = cosines[pair], s = sines[pair], bi = b[i];
                rotate_rows(A, i, j, c, s);
                b[i] = c * bi - s * b[j];
                b[j] = s * bi + c * b[j];
            }
            for (int i = 1; i < seats; i++) seat[i] = seat[i] == seats - 1 ? 1 : seat[i] + 1;
        }
        going = unsettled;
    }
}
