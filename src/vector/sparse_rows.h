/* Sparse matrices that act on eight columns at once, so that each index and entry is read once for all of them. */
#ifndef DECFAST_SPARSE_ROWS_H
#define DECFAST_SPARSE_ROWS_H

#include <string.h>

enum { WIDTH = 8 };

/* One row of the eight columns, which is a cache line. Arrays of them are aligned to that. */
typedef struct {
    double lanes[WIDTH];
} Line;

/* Compressed rows. */
typedef struct {
    int count;
    const int *starts, *columns;
    double *values;
} Rows;

/* N = (L + D)(I + U), where L and U are strictly triangular.
 *
 * Where they have filled in, rows of L grow too long for the cache, so L is held transposed. Each factor then says
 * which of its rows are in blocks: BLOCK rows that are full among themselves, and have the same columns beyond. */
enum { BLOCK = 4 };
typedef struct {
    Rows L, U;
    double *inverse;                  /* of D */
    const char *L_blocks, *U_blocks; /* NULL unless L is transposed */
} Factors;

/* Places in a matrix. */
typedef struct {
    int count;
    const int *rows, *columns;
} Places;

/* The factors of N0 + shift N1 for up to eight shifts, a shift in each lane. */
typedef struct {
    Rows N0, N1;
    Rows L;            /* its pattern by rows, each of which lists a column after those that it needs, */
    const int *places; /* and where the factors hold each entry */
    int count;
    Line shifts;
    Factors factors[WIDTH]; /* which share their pattern */
    Line *U, *row;          /* scratch: U of every shift, and a row of zeros */
    Line cancellation;      /* the square of the largest ratio of a pivot's terms to the pivot */
} Elimination;

typedef struct {
    double size, overlap;
} Change;

typedef struct {
    void (*eliminate)(Elimination *work, int i);
    void (*solve)(const Factors *N, const Line *W, Line *V);
    void (*solve_transposed)(const Factors *N, Line *P, double keep, Line *adjoint);
    Change (*advance)(Rows T, double push, const Line *V, double keep, Line *W);
    void (*pull_back)(Rows M, double weight, const Line *V, Rows T, double push, const Line *adjoint, Line *P);
    void (*quadratic_form)(Rows M, const Line *V, Line *out);
    void (*add_products)(Places places, double weight, const Line *X, const Line *Y, double *out);
} SparseKernels;

extern const SparseKernels sparse_portable, sparse_avx2, sparse_avx512, sparse_neon;

/* By the name of the dense kernels in use. */
static inline const SparseKernels *sparse_kernels_named(const char *name) {
#ifdef __x86_64__
    if (!strcmp(name, "avx2")) return &sparse_avx2;
    if (!strcmp(name, "avx512")) return &sparse_avx512;
#elif defined(__aarch64__)
    if (!strcmp(name, "neon")) return &sparse_neon;
#endif
    return &sparse_portable;
}

#endif
