/* Straight-line products and sandwiches for every shape up to TINY. Part of kernels.c. */

#if LANES == 2 && !defined(NEON) && (defined(__x86_64__) || defined(__aarch64__))
/* Nearly all of these processors run another variant, and straight-line code would take a tenth of the build's time. */
static __attribute__((noinline)) void tiny(Form form, int rows, int depth, int width, const double *A, const double *B,
                                           const double *addend, double *out, int cols) {
    Matrix left = {(double *)A, form == TN ? depth : rows, form == TN ? rows : depth};
    Matrix right = {(double *)B, form == NT ? cols : depth, form == NT ? depth : cols};
    (form == NN ? KERNEL(product_nn) : form == TN ? KERNEL(product_tn) : KERNEL(product_nt))(left, right, addend, out);
}
#else
/* All but `cols` are constants. `width`, 4 or 8, is the stride of the result. */
INLINE void tiny(const Form form, const int rows, const int depth, const int width, const double *A, const double *B,
                 const double *addend, double *out, int cols) {
    const size_t a_row = form == TN ? 1 : row_stride(depth), a_step = form == TN ? row_stride(rows) : 1;
    for (int v = 0; v < width / LANES; v++) {
        Vector sums[TINY], columns[LANES];
        UNROLLED for (int k = 0; k < depth; k++) {
            if (form == NT && k % LANES == 0) load_columns(B, cols, row_stride(depth), v * LANES, k, columns);
            Vector b = form == NT ? columns[k % LANES] : row_of(B, width, k)[v];
            UNROLLED for (int i = 0; i < rows; i++) {
                if (k == 0) sums[i] = A[i * a_row] * b;
                else sums[i] = fused(A[i * a_row + k * a_step], b, sums[i]);
            }
        }
        if (addend) {
            UNROLLED for (int i = 0; i < rows; i++) sums[i] += row_of(addend, width, i)[v];
        }
        UNROLLED for (int i = 0; i < rows; i++) row_of(out, width, i)[v] = sums[i];
    }
}
#endif

INLINE void sandwich(const int transposed, const int n, const double *M, double *Z, Mask adding) {
    enum { MOST_VECTORS = TINY / LANES };
    const size_t stride = row_stride(n), n_row = transposed ? stride : 1, n_column = transposed ? 1 : stride;
    const int vectors = vectors_in(n);
    Vector ZN[MOST_VECTORS][TINY], columns[LANES];
    UNROLLED for (int v = 0; v < vectors; v++) {
        UNROLLED for (int k = 0; k < n; k++) {
            if (!transposed && k % LANES == 0) load_columns(M, n, stride, v * LANES, k, columns);
            Vector N_row = transposed ? row_of(M, stride, k)[v] : columns[k % LANES];
            UNROLLED for (int i = 0; i < n; i++) {
                if (k == 0) ZN[v][i] = Z[i * stride] * N_row;
                else ZN[v][i] = fused(Z[i > k ? i * stride + k : k * stride + i], N_row, ZN[v][i]);
            }
        }
    }
    UNROLLED for (int v = 0; v < vectors; v++) {
        UNROLLED for (int i = v * LANES; i < n; i++) {
            Vector sum = M[i * n_column] * ZN[v][0];
            UNROLLED for (int k = 1; k < n; k++) sum = fused(M[k * n_row + i * n_column], ZN[v][k], sum);
            if (adding) sum += row_of(Z, stride, i)[v];
            row_of(Z, stride, i)[v] = sum;
        }
    }
}

#define EACH_ROWS(apply, ...) \
    apply(1, __VA_ARGS__) apply(2, __VA_ARGS__) apply(3, __VA_ARGS__) apply(4, __VA_ARGS__) \
    apply(5, __VA_ARGS__) apply(6, __VA_ARGS__) apply(7, __VA_ARGS__) apply(8, __VA_ARGS__)

#define DEFINE_TINY(depth, rows, form, width)                                                             \
    static void form##_##rows##x##depth##x##width(const double *A, const double *B, const double *addend, \
                                                  double *out, int cols) {                                \
        tiny(form, rows, depth, width, A, B, addend, out, cols);                                          \
    }
#define NAME_TINY(depth, rows, form, width) form##_##rows##x##depth##x##width,
#define DEFINE_DEPTHS(rows, form, width) EACH_SIZE(DEFINE_TINY, rows, form, width)
#define NAME_DEPTHS(rows, form, width) {EACH_SIZE(NAME_TINY, rows, form, width)},
#define DEFINE_TABLE(name, width)                                                      \
    EACH_ROWS(DEFINE_DEPTHS, NN, width)                                                \
    EACH_ROWS(DEFINE_DEPTHS, TN, width)                                                \
    EACH_ROWS(DEFINE_DEPTHS, NT, width)                                                \
    const TinyProducts KERNEL(name) = {{EACH_ROWS(NAME_DEPTHS, NN, width)},            \
                                       {EACH_ROWS(NAME_DEPTHS, TN, width)},            \
                                       {EACH_ROWS(NAME_DEPTHS, NT, width)}};

#ifndef NARROW_ONLY
DEFINE_TABLE(wide_products, 8)
DEFINE_SANDWICHES(static const Sandwiches wide_sandwiches, 5, 8)
#endif
#if LANES == 8
extern const TinyProducts narrow_products_avx512_narrow;
extern const Sandwiches narrow_sandwiches_avx512_narrow;
#define NARROW(name) name##_avx512_narrow
#else
DEFINE_TABLE(narrow_products, 4)
DEFINE_SANDWICHES(const Sandwiches KERNEL(narrow_sandwiches), 1, 4)
#define NARROW(name) KERNEL(name)
#endif
