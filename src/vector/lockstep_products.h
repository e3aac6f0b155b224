/* Matrix products for LANES problems at once. Part of lockstep.h. */

/* A tile's sums fill three quarters of the vector registers, and its operands the rest. */
enum { MOST_SUMS = LANES == 4 ? 12 : 25, TALLEST = LANES == 4 ? 4 : 5, WIDEST = LANES == 4 ? 4 : 5 };

/* out = addend + op(A) op(B), for a tile of constant size. The strides are those of A, B and out. */
#define TILE_PARAMETERS \
    const Real *a, const Real *b, const Real *addend, Real *out, size_t lda, size_t ldb, size_t ldc, int depth
INLINE void lockstep_tile(const Form form, const int height, const int width, TILE_PARAMETERS) {
    const size_t a_row = form == TN ? 1 : lda, a_step = form == TN ? lda : 1;
    const size_t b_column = form == NT ? ldb : 1, b_step = form == NT ? 1 : ldb;
    Real sums[TALLEST][TINY];
#define EACH_SUM UNROLLED for (int j = 0; j < width; j++) UNROLLED for (int i = 0; i < height; i++)
    EACH_SUM sums[i][j] = a[i * a_row] * b[j * b_column];
    for (int k = 1; k < depth; k++) {
        a += a_step, b += b_step;
        EACH_SUM sums[i][j] = fused(a[i * a_row], b[j * b_column], sums[i][j]);
    }
    if (addend) {
        EACH_SUM sums[i][j] += addend[i * ldc + j];
    }
    EACH_SUM out[i * ldc + j] = sums[i][j];
}

/* All rows of `width` columns of the result, in tiles that are as tall as the registers allow. */
INLINE void panel(const Form form, const int width, int rows, TILE_PARAMETERS) {
    const int tallest = MOST_SUMS / width < TALLEST ? MOST_SUMS / width : TALLEST;
    for (int height; rows; rows -= height) {
        height = next_piece(rows, tallest);
        UNROLLED for (int h = 1; h <= tallest; h++)
            if (h == height) lockstep_tile(form, h, width, a, b, addend, out, lda, ldb, ldc, depth);
        a += form == TN ? height : height * lda, out += height * ldc;
        if (addend) addend += height * ldc;
    }
}

#define DEFINE_PANEL(width, form)                                           \
    static void form##_panel_##width(int rows, TILE_PARAMETERS) {           \
        panel(form, width, rows, a, b, addend, out, lda, ldb, ldc, depth);  \
    }
#define NAME_PANEL(width, form) form##_panel_##width,
EACH_SIZE(DEFINE_PANEL, NN)
EACH_SIZE(DEFINE_PANEL, TN)
EACH_SIZE(DEFINE_PANEL, NT)
static void (*const panels[3][TINY])(int rows, TILE_PARAMETERS) = {
    {EACH_SIZE(NAME_PANEL, NN)}, {EACH_SIZE(NAME_PANEL, TN)}, {EACH_SIZE(NAME_PANEL, NT)}};

/* out = A' A. Entries (i, j) and (j, i) are the same sum, so only one is computed. */
INLINE void gram(const int n, const Real *A, Real *out, int depth) {
    enum { BAND = LANES == 8 ? 4 : 3 };
    UNROLLED for (int top = 0; top < n; top += BAND) UNROLLED for (int left = 0; left <= top; left += BAND) {
        Real sums[BAND][BAND];
#define EACH_LOWER \
    UNROLLED for (int i = 0; i < BAND; i++) UNROLLED for (int j = 0; j < BAND; j++) \
        if (top + i < n && left + j <= top + i)
        EACH_LOWER sums[i][j] = A[top + i] * A[left + j];
        for (const Real *a = A + n; a < A + depth * n; a += n)
            EACH_LOWER sums[i][j] = fused(a[top + i], a[left + j], sums[i][j]);
        EACH_LOWER out[(top + i) * n + left + j] = out[(left + j) * n + top + i] = sums[i][j];
    }
}

static void tiny_gram(Matrix A, Real *out) {
    switch (A.cols) { EACH_SIZE(CASE, gram, A.data, out, A.rows) }
}

INLINE void lockstep_product(const Form form, Matrix A, Matrix B, const Real *addend, Real *out) {
    int rows = form == TN ? A.cols : A.rows, depth = form == TN ? A.rows : A.cols, cols = form == NT ? B.rows : B.cols;
    if (form == TN && A.data == B.data && !addend && cols <= TINY) return tiny_gram(A, out);
    /* A tile of one row loads an operand for each sum, so it is only for a result of one row. */
    if (cols <= TINY && (rows == 1 || 2 * cols <= MOST_SUMS))
        return panels[form][cols - 1](rows, A.data, B.data, addend, out, A.cols, B.cols, cols, depth);
    for (int j = 0, width; j < cols; j += width) {
        width = next_piece(cols - j, rows == 1 ? TINY : WIDEST);
        const Real *b = B.data + (form == NT ? j * B.cols : j);
        panels[form][width - 1](rows, A.data, b, addend ? addend + j : NULL, out + j, A.cols, B.cols, cols, depth);
    }
}

/* Up to FEW, loops and dispatch cost as much as the arithmetic, so each shape has straight-line code of its own. */
enum { FEW = 4 };
INLINE void exact_product(const Form form, const int rows, const int depth, const int cols, const Real *a,
                          const Real *b, const Real *addend, Real *out) {
    const int height = LANES == 4 && rows * cols > 12 ? 2 : rows;
    UNROLLED for (int i = 0; i < rows; i += height)
        lockstep_tile(form, height, cols, a + (form == TN ? i : i * depth), b, addend ? addend + i * cols : NULL,
                      out + i * cols, form == TN ? rows : depth, form == NT ? depth : cols, cols, depth);
}

#define EACH_COLS(apply, ...) apply(1, __VA_ARGS__) apply(2, __VA_ARGS__) apply(3, __VA_ARGS__) apply(4, __VA_ARGS__)
#define EACH_DEPTH(rows, apply, form) \
    EACH_COLS(apply, 1, rows, form) EACH_COLS(apply, 2, rows, form) EACH_COLS(apply, 3, rows, form) \
    EACH_COLS(apply, 4, rows, form)
#define EACH_SHAPE(apply, form) \
    EACH_DEPTH(1, apply, form) EACH_DEPTH(2, apply, form) EACH_DEPTH(3, apply, form) EACH_DEPTH(4, apply, form)
#define DEFINE_EXACT(cols, depth, rows, form)                                                           \
    static void form##_##rows##x##depth##x##cols(const Real *a, const Real *b, const Real *addend, Real *out) { \
        exact_product(form, rows, depth, cols, a, b, addend, out);                                      \
    }
#define NAME_EXACT(cols, depth, rows, form) form##_##rows##x##depth##x##cols,
EACH_SHAPE(DEFINE_EXACT, NN)
EACH_SHAPE(DEFINE_EXACT, TN)
EACH_SHAPE(DEFINE_EXACT, NT)
static void (*const exact_products[3][FEW * FEW * FEW])(const Real *, const Real *, const Real *, Real *) = {
    {EACH_SHAPE(NAME_EXACT, NN)}, {EACH_SHAPE(NAME_EXACT, TN)}, {EACH_SHAPE(NAME_EXACT, NT)}};

#define DEFINE_PRODUCT(name, form)                                                                              \
    static __attribute__((noinline)) void name##_by_tiles(Matrix A, Matrix B, const Real *addend, Real *out) {  \
        lockstep_product(form, A, B, addend, out);                                                              \
    }                                                                                                           \
    static inline void name(Matrix A, Matrix B, const Real *addend, Real *out) {                                \
        unsigned i = A.rows - 1, j = A.cols - 1, cols = (form == NT ? B.rows : B.cols) - 1;                     \
        if ((i | j | cols) >= FEW) return name##_by_tiles(A, B, addend, out);                                   \
        exact_products[form][(form == TN ? j * FEW + i : i * FEW + j) * FEW + cols](A.data, B.data, addend, out); \
    }
DEFINE_PRODUCT(lockstep_nn, NN)
DEFINE_PRODUCT(lockstep_tn, TN)
DEFINE_PRODUCT(lockstep_nt, NT)
