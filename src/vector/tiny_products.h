/* Straight-line products for every shape up to TINY. Part of kernels.c. */

/* All but `cols` are constants. `width`, 4 or 8, is the stride of the result. */
INLINE void tiny(const Form form, const int rows, const int depth, const int width, const double *A, const double *B,
                 const double *addend, double *out, int cols) {
    const size_t a_row = form == TN ? 1 : row_stride(depth), a_step = form == TN ? row_stride(rows) : 1;
    for (int v = 0; v < width / LANES; v++) {
        Vector sums[TINY], columns[LANES];
        UNROLLED for (int k = 0; k < depth; k++) {
            if (form == NT && k % LANES == 0) load_columns(B, cols, row_stride(depth), v * LANES, k, columns);
            Vector b = form == NT ? columns[k % LANES] : row_of(B, width, k)[v];
            UNROLLED for (int i = 0; i < rows; i++)
                sums[i] = k ? sums[i] + A[i * a_row + k * a_step] * b : A[i * a_row] * b;
        }
        if (addend) {
            UNROLLED for (int i = 0; i < rows; i++) sums[i] += row_of(addend, width, i)[v];
        }
        UNROLLED for (int i = 0; i < rows; i++) row_of(out, width, i)[v] = sums[i];
    }
}

#define EACH_DEPTH(apply, ...) \
    apply(1, __VA_ARGS__) apply(2, __VA_ARGS__) apply(3, __VA_ARGS__) apply(4, __VA_ARGS__) \
    apply(5, __VA_ARGS__) apply(6, __VA_ARGS__) apply(7, __VA_ARGS__) apply(8, __VA_ARGS__)
#define EACH_ROWS(apply, ...) \
    apply(1, __VA_ARGS__) apply(2, __VA_ARGS__) apply(3, __VA_ARGS__) apply(4, __VA_ARGS__) \
    apply(5, __VA_ARGS__) apply(6, __VA_ARGS__) apply(7, __VA_ARGS__) apply(8, __VA_ARGS__)

#define DEFINE_TINY(depth, rows, form, width)                                                             \
    static void form##_##rows##x##depth##x##width(const double *A, const double *B, const double *addend, \
                                                  double *out, int cols) {                                \
        tiny(form, rows, depth, width, A, B, addend, out, cols);                                          \
    }
#define NAME_TINY(depth, rows, form, width) form##_##rows##x##depth##x##width,
#define DEFINE_DEPTHS(rows, form, width) EACH_DEPTH(DEFINE_TINY, rows, form, width)
#define NAME_DEPTHS(rows, form, width) {EACH_DEPTH(NAME_TINY, rows, form, width)},
#define DEFINE_TABLE(name, width)                                                      \
    EACH_ROWS(DEFINE_DEPTHS, NN, width)                                                \
    EACH_ROWS(DEFINE_DEPTHS, TN, width)                                                \
    EACH_ROWS(DEFINE_DEPTHS, NT, width)                                                \
    const TinyProducts KERNEL(name) = {{EACH_ROWS(NAME_DEPTHS, NN, width)},            \
                                       {EACH_ROWS(NAME_DEPTHS, TN, width)},            \
                                       {EACH_ROWS(NAME_DEPTHS, NT, width)}};

#ifndef NARROW_ONLY
DEFINE_TABLE(wide_products, 8)
#endif
#if LANES == 8
extern const TinyProducts narrow_products_avx512_narrow;
#define NARROW_PRODUCTS narrow_products_avx512_narrow
#else
DEFINE_TABLE(narrow_products, 4)
#define NARROW_PRODUCTS KERNEL(narrow_products)
#endif
