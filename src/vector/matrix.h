/* The matrix view that every kernel works on, and the table of vector kernels for small ones. */
#ifndef DECFAST_MATRIX_H
#define DECFAST_MATRIX_H

#include <stddef.h>

/* Row-major, and two words long so that it is passed in registers. Each row is padded to whole vectors.
 * The padding may hold anything, NaN included: kernels write it freely and never let it reach an entry. */
typedef struct {
    double *data;
    int rows, cols;
} Matrix;

static inline size_t row_stride(int cols) { return cols <= 4 ? 4 : ((size_t)cols + 7) & ~(size_t)7; }

/* The largest dimension that the vector kernels take. Past it BLAS gains from packing its operands. */
enum { SMALL = 64 };

/* `addend` is NULL or the data of a matrix shaped like `out`, which may be `out` itself. */
typedef void Product(Matrix A, Matrix B, const double *addend, double *out);

/* Where no dimension is above TINY, loops and dispatch would cost more than the arithmetic. So each shape has
 * straight-line code of its own, indexed by [form][rows - 1][depth - 1] and chosen by the caller. */
enum { TINY = 8 };
typedef enum { NN, TN, NT } Form;
typedef void TinyProduct(const double *A, const double *B, const double *addend, double *out, int cols);
typedef TinyProduct *const TinyProducts[3][TINY][TINY];

typedef struct {
    const char *name;
    const TinyProducts *narrow, *wide; /* for results of up to 4 and up to 8 columns */
    Product *product_nn, *product_tn, *product_nt;
    void (*transpose)(Matrix A, double *out);
    void (*combine)(double a, Matrix A, double b, const double *B, double *out);
    double (*dot)(Matrix A, const double *B);
    int (*invert)(Matrix A, double *inverse);
    int (*invert_cholesky)(Matrix A, double *inverse);
    void (*orthogonalize_rows)(Matrix A, double *b, double negligible);
} VectorKernels;

/* The variants that this processor can run, fastest first, then NULL. */
const VectorKernels *supported_vector_kernels(int rank);

static inline TinyProduct *tiny_product(const VectorKernels *kernels, Form form, int rows, int depth, int cols) {
    return (*(cols <= 4 ? kernels->narrow : kernels->wide))[form][rows - 1][depth - 1];
}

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
