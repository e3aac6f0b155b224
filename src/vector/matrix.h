/* The matrix view that every kernel works on, and the table of vector kernels for small ones. */
#ifndef DECFAST_MATRIX_H
#define DECFAST_MATRIX_H

#include <stddef.h>
#include <stdint.h>

#include "real.h"
#include "system.h"

/* Row-major, and two words long so that it is passed in registers. Each row is padded to whole vectors.
 * The padding may hold anything, NaN included: kernels write it freely and never let it reach an entry.
 * In lockstep each entry is a whole vector, and there is no padding. */
typedef struct {
    Real *data;
    int rows, cols;
} Matrix;

static inline size_t padded_stride(int cols) { return cols <= 4 ? 4 : ((size_t)cols + 7) & ~(size_t)7; }
static inline size_t row_stride(int cols) { return PROBLEMS > 1 ? (size_t)cols : padded_stride(cols); }

/* The largest dimension that the vector kernels factor, and multiply without packing. Up to MEDIUM they still
 * beat BLAS, by packing one factor only and skipping half of a symmetric result. Past that its threads gain. */
enum { SMALL = 64, MEDIUM = 300 };

/* `addend` is NULL or the data of a matrix shaped like `out`, which may be `out` itself. */
typedef void Product(Matrix A, Matrix B, const Real *addend, Real *out);

/* Where no dimension is above TINY, loops and dispatch would cost more than the arithmetic. So each shape has
 * straight-line code of its own, indexed by [form][rows - 1][depth - 1] and chosen by the caller. */
enum { TINY = 8 };
typedef enum { NN, TN, NT } Form;
typedef void TinyProduct(const Real *A, const Real *B, const Real *addend, Real *out, int cols);
typedef TinyProduct *const TinyProducts[3][TINY][TINY];

/* Z <- N' Z N for a tiny symmetric Z, where N is M or M'. For the problems in `adding`, if any, it is added to Z, and
 * the others keep theirs. Only the lower triangle of Z is read, or right afterwards. Indexed by [N is M][size - 1]. */
typedef void Sandwich(const Real *M, Real *Z, Mask adding);
typedef Sandwich *const Sandwiches[2][TINY];

typedef struct {
    const char *name;
    const TinyProducts *narrow, *wide; /* for results of up to 4 and up to 8 columns */
    const Sandwiches *narrow_sandwiches, *wide_sandwiches;
    Product *product_nn, *product_tn, *product_nt;
    /* In lockstep the next two, and `iterate`, are NULL. */
    void (*packed_product)(Form form, Matrix A, Matrix B, const Real *addend, Matrix out, int lower_only);
    void (*mirror)(Matrix A);
    void (*transpose)(Matrix A, Real *out);
    void (*store)(Matrix A, double *out, size_t spacing, Mask wanted);
    void (*combine)(Real a, Matrix A, Real b, const Real *B, Real *out);
    void (*add_four)(const Real *weights, Real *const *B, Matrix out);
    Real (*dot)(Matrix A, const Real *B);
    void (*iterate)(Matrix T, const Real *c, Real *g, int times);
    Mask (*invert)(Matrix A, Real *inverse);
    Mask (*invert_cholesky)(Matrix A, Real *inverse);
    void (*orthogonalize_rows)(Matrix A, Real *b, Real negligible);
} VectorKernels;

/* Workspace whose contents are dead for a while, or all zero, and whose memory can then be given back.
 * That costs a page fault for each page that is written again: nothing beside a product, given very many states. */
typedef struct {
    double *start;
    size_t doubles;
    int states;
} Region;

static inline void forget(Region region) {
    enum { VERY_MANY = 700, PAGE = 1 << 16 };
    size_t size = region.doubles * sizeof(double), skipped = -(uintptr_t)region.start % PAGE;
    if (region.states >= VERY_MANY && size > 2 * PAGE)
        release_pages((char *)region.start + skipped, (size - skipped) / PAGE * PAGE);
}

/* The variants that this processor can run, fastest first, then NULL. */
const VectorKernels *supported_vector_kernels(int rank);

static inline TinyProduct *tiny_product(const VectorKernels *kernels, Form form, int rows, int depth, int cols) {
    return (*(cols <= 4 ? kernels->narrow : kernels->wide))[form][rows - 1][depth - 1];
}

static inline Sandwich *tiny_sandwich(const VectorKernels *kernels, int transposed, int size) {
    return (*(size <= 4 ? kernels->narrow_sandwiches : kernels->wide_sandwiches))[transposed][size - 1];
}

#ifdef LOCKSTEP
#include "lockstep.h"
#define kernels_for_layout(chosen) (&lockstep_kernels)
#else
#define kernels_for_layout(chosen) (chosen)
#endif

#ifdef DECFAST_CHECKED
#include <stdio.h>
#include <stdlib.h>
#define expect(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "%s: shape or index out of bounds\n", __func__), abort()))
#else
#define expect(condition) ((void)(condition))
#endif

/* Under AddressSanitizer a poisoned gap follows each matrix, since they all share one allocation. */
#if defined(DECFAST_CHECKED) && defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
enum { GUARD_DOUBLES = 8 };
#define guard(address) ASAN_POISON_MEMORY_REGION(address, GUARD_DOUBLES * sizeof(double))
#else
enum { GUARD_DOUBLES = 0 };
#define guard(address) ((void)0)
#endif

#endif
