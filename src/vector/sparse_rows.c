/* The kernels of sparse_rows.h. Compiled once for each instruction set. */
#include "sparse_rows.h"

#include <stddef.h>

#include "vector.h"

enum { PARTS = WIDTH / LANES };
#define EACH_PART UNROLLED for (int v = 0; v < PARTS; v++)

/* A Line in registers. */
typedef struct {
    Vector part[PARTS];
} Sum;

INLINE Sum load(const Line *x) {
    Sum sum;
    EACH_PART sum.part[v] = ((const Vector *)x)[v];
    return sum;
}

INLINE void store(Sum sum, Line *x) { EACH_PART((Vector *)x)[v] = sum.part[v]; }

INLINE Sum times(double a, Sum x) {
    EACH_PART x.part[v] *= a;
    return x;
}

/* sum + a x */
INLINE Sum plus(Sum sum, double a, Sum x) {
    EACH_PART sum.part[v] = fused(a, x.part[v], sum.part[v]);
    return sum;
}

/* sum + x y, lane by lane */
INLINE Sum plus_product(Sum sum, Sum x, Sum y) {
    EACH_PART sum.part[v] = fused(x.part[v], y.part[v], sum.part[v]);
    return sum;
}

INLINE Vector folded(Sum sum) {
    Vector folded = sum.part[0];
    UNROLLED for (int v = 1; v < PARTS; v++) folded += sum.part[v];
    return folded;
}

INLINE double total(Sum sum) {
    Vector lanes = folded(sum);
    double total = lanes[0];
    UNROLLED for (int lane = 1; lane < LANES; lane++) total += lanes[lane];
    return total;
}

/* A pass that goes up the rows reads each from its end, so that the entries stream through memory one way. */
enum { DOWN = 1, UP = -1 };

/* even + sign (row i of A X). A long row is added up in two halves, so that one need not wait for itself. */
INLINE Sum plus_row(Sum even, const double sign, Rows A, int i, const Line *X, const int way) {
    int left = A.starts[i + 1] - A.starts[i];
    ptrdiff_t e = way == DOWN ? A.starts[i] : A.starts[i + 1] - 1;
    if (left > 7) {
        Sum odd = {0};
        for (; left > 1; left -= 2, e += 2 * way) {
            even = plus(even, sign * A.values[e], load(X + A.columns[e]));
            odd = plus(odd, sign * A.values[e + way], load(X + A.columns[e + way]));
        }
        even = plus(even, 1.0, odd);
    }
    for (; left; left--, e += way) even = plus(even, sign * A.values[e], load(X + A.columns[e]));
    return even;
}

INLINE Sum row_times(Rows A, int i, const Line *X) { return plus_row((Sum){0}, 1, A, i, X, DOWN); }

/* X <- X - (row i of A)' x */
INLINE void scatter(Rows A, int i, Sum x, Line *X, const int way) {
    ptrdiff_t e = way == DOWN ? A.starts[i] : A.starts[i + 1] - 1;
    x = times(-1, x);
    for (int left = A.starts[i + 1] - A.starts[i]; left; left--, e += way) {
        Line *target = X + A.columns[e];
        store(plus(load(target), A.values[e], x), target);
    }
}

/* Row i of the factors, from the rows above it (Crout's order, without pivoting). */
static void eliminate(Elimination *work, int i) {
    const Rows L = work->L, U = work->factors[0].U, N0 = work->N0, N1 = work->N1;
    const Sum zero = {0};
    Sum shifts;
    for (int lane = 0; lane < WIDTH; lane++) shifts.part[lane / LANES][lane % LANES] = work->shifts.lanes[lane];
    Line *row = work->row, *upper = work->U;
    Line inverse __attribute__((aligned(64))), terms __attribute__((aligned(64)));
    for (int e = N0.starts[i]; e < N0.starts[i + 1]; e++) {
        Sum entry = load(row + N0.columns[e]);
        EACH_PART entry.part[v] += N0.values[e];
        store(entry, row + N0.columns[e]);
    }
    Sum squares = plus_product(zero, load(row + i), load(row + i));
    for (int e = N1.starts[i]; e < N1.starts[i + 1]; e++)
        store(plus(load(row + N1.columns[e]), N1.values[e], shifts), row + N1.columns[e]);

    for (int e = L.starts[i]; e < L.starts[i + 1]; e++) {
        int k = L.columns[e];
        Sum multiplier = times(-1, load(row + k));
        squares = plus_product(squares, load(row + i), load(row + i));
        for (int lane = 0; lane < work->count; lane++)
            work->factors[lane].L.values[work->places[e]] = row[k].lanes[lane];
        store(zero, row + k);
        for (int f = U.starts[k], end = U.starts[k + 1]; f < end; f++) {
            Line *target = row + U.columns[f];
            store(plus_product(load(target), multiplier, load(upper + f)), target);
        }
    }

    Sum reciprocal = load(row + i);
    EACH_PART reciprocal.part[v] = 1 / reciprocal.part[v];
    store(reciprocal, &inverse);
    store(plus_product(zero, plus_product(zero, squares, reciprocal), reciprocal), &terms);
    store(zero, row + i);
    for (int e = U.starts[i]; e < U.starts[i + 1]; e++) {
        store(plus_product(zero, load(row + U.columns[e]), reciprocal), upper + e);
        store(zero, row + U.columns[e]);
    }
    for (int lane = 0; lane < work->count; lane++) {
        double lost = terms.lanes[lane] <= DBL_MAX ? terms.lanes[lane] : DBL_MAX;
        if (lost > work->cancellation.lanes[lane]) work->cancellation.lanes[lane] = lost;
        work->factors[lane].inverse[i] = inverse.lanes[lane];
        for (int e = U.starts[i]; e < U.starts[i + 1]; e++) work->factors[lane].U.values[e] = upper[e].lanes[lane];
    }
}

/* x / D[i], where D is I if it has no inverse. */
INLINE Sum divided(Sum x, const double *inverse, int i) { return inverse ? times(inverse[i], x) : x; }

/* X <- (D + U)^-1 X. A block reads each line beyond it once for all of its rows. */
INLINE void solve_upper(Rows U, const char *blocks, const double *inverse, Line *X) {
    for (int i = U.count - 1; i >= 0; i--) {
        if (!(blocks && blocks[i])) {
            store(divided(plus_row(load(X + i), -1, U, i, X, UP), inverse, i), X + i);
            continue;
        }
        const int first = i - (BLOCK - 1), *columns = U.columns + U.starts[i];
        const double *beyond[BLOCK];
        Sum sums[BLOCK];
        UNROLLED for (int r = 0; r < BLOCK; r++) {
            beyond[r] = U.values + U.starts[first + r] + (BLOCK - 1 - r);
            sums[r] = times(-1, load(X + first + r));
        }
        for (int e = U.starts[i + 1] - U.starts[i] - 1; e >= 0; e--) {
            Sum x = load(X + columns[e]);
            UNROLLED for (int r = 0; r < BLOCK; r++) sums[r] = plus(sums[r], beyond[r][e], x);
        }
        UNROLLED for (int r = BLOCK - 1; r >= 0; r--) {
            UNROLLED for (int c = r + 1; c < BLOCK; c++) sums[r] = plus(sums[r], beyond[r][c - BLOCK], sums[c]);
            store(sums[r] = divided(times(-1, sums[r]), inverse, first + r), X + first + r);
        }
        i = first;
    }
}

/* X <- (D + U')^-1 X */
INLINE void solve_lower(Rows U, const char *blocks, const double *inverse, Line *X) {
    for (int i = 0; i < U.count; i++) {
        if (!(blocks && blocks[i])) {
            Sum solved = divided(load(X + i), inverse, i);
            if (inverse) store(solved, X + i);
            scatter(U, i, solved, X, DOWN);
            continue;
        }
        const int last = i + (BLOCK - 1), *columns = U.columns + U.starts[last];
        const double *beyond[BLOCK];
        Sum negated[BLOCK];
        UNROLLED for (int r = 0; r < BLOCK; r++) {
            Sum solved = load(X + i + r);
            beyond[r] = U.values + U.starts[i + r] + (BLOCK - 1 - r);
            UNROLLED for (int c = 0; c < r; c++) solved = plus(solved, beyond[c][r - BLOCK], negated[c]);
            store(solved = divided(solved, inverse, i + r), X + i + r);
            negated[r] = times(-1, solved);
        }
        for (int e = 0, count = U.starts[last + 1] - U.starts[last]; e < count; e++) {
            Line *target = X + columns[e];
            Sum x = load(target);
            UNROLLED for (int r = 0; r < BLOCK; r++) x = plus(x, beyond[r][e], negated[r]);
            store(x, target);
        }
        i = last;
    }
}

/* V = N^-1 W */
static void solve(const Factors *N, const Line *W, Line *V) {
    const Rows L = N->L, U = N->U;
    const double *inverse = N->inverse;
    if (N->L_blocks) {
        memcpy(V, W, L.count * sizeof(Line));
        solve_lower(L, N->L_blocks, inverse, V);
        solve_upper(U, N->U_blocks, NULL, V);
        return;
    }
    for (int i = 0; i < L.count; i++) store(times(inverse[i], plus_row(load(W + i), -1, L, i, V, DOWN)), V + i);
    if (U.starts[U.count]) solve_upper(U, NULL, NULL, V);
}

/* P <- N'^-1 P, and then adjoint <- P - keep adjoint */
static void solve_transposed(const Factors *N, Line *P, double keep, Line *adjoint) {
    const Rows L = N->L, U = N->U;
    const double *inverse = N->inverse;
    if (N->L_blocks) {
        solve_lower(U, N->U_blocks, NULL, P);
        solve_upper(L, N->L_blocks, inverse, P);
        for (int i = 0; i < L.count; i++) store(plus(load(P + i), -keep, load(adjoint + i)), adjoint + i);
        return;
    }
    if (U.starts[U.count]) solve_lower(U, NULL, NULL, P);
    for (int i = L.count - 1; i >= 0; i--) {
        Sum solved = times(inverse[i], load(P + i));
        store(solved, P + i);
        store(plus(solved, -keep, load(adjoint + i)), adjoint + i);
        scatter(L, i, solved, P, UP);
    }
}

/* W <- push T V - keep W. Gives the new W's squared norm, and its inner product with the old one. */
static Change advance(Rows T, double push, const Line *V, double keep, Line *W) {
    Sum size = {0}, overlap = {0};
    for (int i = 0; i < T.count; i++) {
        Sum old = load(W + i), new = plus(times(-keep, old), push, row_times(T, i, V));
        store(new, W + i);
        size = plus_product(size, new, new);
        overlap = plus_product(overlap, new, old);
    }
    return (Change){total(size), total(overlap)};
}

/* P = weight M V + push T adjoint */
static void pull_back(Rows M, double weight, const Line *V, Rows T, double push, const Line *adjoint, Line *P) {
    for (int i = 0; i < M.count; i++)
        store(plus(times(weight, row_times(M, i, V)), push, row_times(T, i, adjoint)), P + i);
}

/* The diagonal of V' M V */
static void quadratic_form(Rows M, const Line *V, Line *out) {
    Sum sum = {0};
    for (int i = 0; i < M.count; i++) sum = plus_product(sum, load(V + i), row_times(M, i, V));
    for (int lane = 0; lane < WIDTH; lane++) out->lanes[lane] = sum.part[lane / LANES][lane % LANES];
}

/* out += weight X Y', at these places. A transpose adds up the lanes of several entries at once. */
static void add_products(Places places, double weight, const Line *X, const Line *Y, double *out) {
    typedef double Unaligned __attribute__((vector_size(8 * LANES), may_alias, aligned(8)));
    const Sum zero = {0};
    int e = 0;
    for (; e + LANES <= places.count; e += LANES) {
        Vector square[LANES];
        UNROLLED for (int k = 0; k < LANES; k++)
            square[k] = folded(plus_product(zero, load(X + places.rows[e + k]), load(Y + places.columns[e + k])));
        transpose_vectors(square);
        UNROLLED for (int k = 1; k < LANES; k++) square[0] += square[k];
        *(Unaligned *)(out + e) = fused(weight, square[0], *(Unaligned *)(out + e));
    }
    for (; e < places.count; e++)
        out[e] += weight * total(plus_product(zero, load(X + places.rows[e]), load(Y + places.columns[e])));
}

const SparseKernels JOIN(sparse, VARIANT) = {
    eliminate, solve, solve_transposed, advance, pull_back, quadratic_form, add_products,
};
