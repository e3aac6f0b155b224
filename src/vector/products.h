/* Matrix products, a register tile at a time. Part of kernels.c. */

/* A tile's sums fill three quarters of the vector registers, and its operands the rest. */
#if LANES == 8
enum { MAX_WIDTH = 4, ACCUMULATORS = 24 };
#else
enum { MAX_WIDTH = 3, ACCUMULATORS = 12 };
#endif
enum { MAX_HEIGHT = 8 };

/* Entry (i, k) of the left factor is a[i * a_row + k * a_step], so one tile serves A and A'. */
#define TILE_PARAMETERS \
    const double *a, const double *b, const double *addend, double *out, size_t a_row, size_t a_step, int depth, \
        size_t b_step, size_t stride

/* out = addend + a b, for `height` rows of `width` vectors. Both are constants, so the loops unroll. */
INLINE void tile(const int height, const int width, TILE_PARAMETERS) {
    Vector sums[MAX_HEIGHT][MAX_WIDTH];
#define EACH_SUM UNROLLED for (int i = 0; i < height; i++) UNROLLED for (int v = 0; v < width; v++)
    EACH_SUM sums[i][v] = a[i * a_row] * ((const Vector *)b)[v];
    for (int k = 1; k < depth; k++) {
        a += a_step;
        b += b_step;
        EACH_SUM sums[i][v] = fused(a[i * a_row], ((const Vector *)b)[v], sums[i][v]);
    }
    if (addend) {
        EACH_SUM sums[i][v] += row_of(addend, stride, i)[v];
    }
    EACH_SUM row_of(out, stride, i)[v] = sums[i][v];
}

#define EACH_HEIGHT(apply, width) \
    apply(1, width) apply(2, width) apply(3, width) apply(4, width) apply(5, width) apply(6, width) \
    apply(7, width) apply(8, width)
#define EACH_TILE(apply) EACH_HEIGHT(apply, 1) EACH_HEIGHT(apply, 2) EACH_HEIGHT(apply, 3) EACH_HEIGHT(apply, 4)
#define FITS(height, width) (width <= MAX_WIDTH && height * width <= ACCUMULATORS)
#define DEFINE_TILE(height, width)                                                                    \
    static void tile_##height##x##width(TILE_PARAMETERS) {                                            \
        if (FITS(height, width)) tile(height, width, a, b, addend, out, a_row, a_step, depth, b_step, stride); \
    }
#define NAME_TILE(height, width) tile_##height##x##width,
EACH_TILE(DEFINE_TILE)
static void (*const tiles[])(TILE_PARAMETERS) = {EACH_TILE(NAME_TILE)};

static void many_tiles(int rows, int vectors, TILE_PARAMETERS) {
    static const int tallest[] = {0, MAX_HEIGHT, ACCUMULATORS < 16 ? 6 : MAX_HEIGHT, ACCUMULATORS / 3, 6};
    for (int v = 0, width; v < vectors; v += width) {
        width = next_piece(vectors - v, MAX_WIDTH);
        for (int i = 0, height; i < rows; i += height) {
            height = next_piece(rows - i, tallest[width]);
            size_t corner = i * stride + v * LANES;
            tiles[(width - 1) * MAX_HEIGHT + height - 1](a + i * a_row, b + v * LANES,
                                                         addend ? addend + corner : NULL, out + corner, a_row,
                                                         a_step, depth, b_step, stride);
        }
    }
}

INLINE void product(int rows, const double *a, size_t a_row, size_t a_step, Matrix B, const double *addend,
                    double *out) {
    many_tiles(rows, vectors_in(B.cols), a, B.data, addend, out, a_row, a_step, B.rows, row_stride(B.cols),
               row_stride(B.cols));
}

/* The columns of the square block of A at (top, left). Past the last row of A, the padding repeats it. */
INLINE void load_columns(const double *A, int rows, size_t stride, int top, int left, Vector columns[LANES]) {
    UNROLLED for (int lane = 0; lane < LANES; lane++) {
        const double *entries = A + (top + lane < rows ? top + lane : rows - 1) * stride + left;
#if LANES == 8
        if (stride == 4) {
            columns[lane] = (Vector){entries[0], entries[1], entries[2], entries[3]};
            continue;
        }
#endif
        columns[lane] = *(const Vector *)entries;
    }
    transpose_vectors(columns);
}

/* out = A' */
void KERNEL(transpose)(Matrix A, double *out) {
    HAND_OVER_NARROW(A.rows, transpose, A, out);
    for (int v = 0; v < vectors_in(A.rows); v++)
        for (int left = 0; left < A.cols; left += LANES) {
            Vector columns[LANES];
            load_columns(A.data, A.rows, row_stride(A.cols), v * LANES, left, columns);
            UNROLLED for (int j = 0; j < LANES; j++)
                if (left + j < A.cols) row_of(out, row_stride(A.rows), left + j)[v] = columns[j];
        }
}

/* out = addend + A B */
void KERNEL(product_nn)(Matrix A, Matrix B, const double *addend, double *out) {
    HAND_OVER_NARROW(B.cols, product_nn, A, B, addend, out);
    product(A.rows, A.data, row_stride(A.cols), 1, B, addend, out);
}

/* out = addend + A' B */
void KERNEL(product_tn)(Matrix A, Matrix B, const double *addend, double *out) {
    HAND_OVER_NARROW(B.cols, product_tn, A, B, addend, out);
    product(A.cols, A.data, 1, row_stride(A.cols), B, addend, out);
}

/* out = addend + A B' */
void KERNEL(product_nt)(Matrix A, Matrix B, const double *addend, double *out) {
    HAND_OVER_NARROW(A.rows == 1 ? A.cols : B.rows, product_nt, A, B, addend, out);
    if (A.rows == 1) {
        int vectors = vectors_in(A.cols);
        Bits last = entries_of_last(A.cols);
        for (int j = 0; j < B.rows; j++) {
            double sum = row_dot((Vector *)A.data, row_of(B.data, row_stride(B.cols), j), vectors, last);
            out[j] = sum + (addend ? addend[j] : 0);
        }
        return;
    }
    _Alignas(64) double transposed[SMALL * SMALL];
    KERNEL(transpose)(B, transposed);
    product(A.rows, A.data, row_stride(A.cols), 1, (Matrix){transposed, B.cols, B.rows}, addend, out);
}

#ifndef NARROW_ONLY
/* panel <- `width` vectors of each row of op(B), from vector `first` on. */
INLINE void pack_panel(Form form, Matrix B, int first, int width, Vector *panel) {
    size_t stride = row_stride(B.cols);
    if (form != NT) {
        for (int k = 0; k < B.rows; k++)
            UNROLLED for (int v = 0; v < MAX_WIDTH; v++) /* a loop to `width` would become a slow memcpy */
                if (v < width) panel[k * width + v] = row_of(B.data, stride, k)[first + v];
        return;
    }
    for (int v = 0; v < width; v++)
        for (int left = 0; left < B.cols; left += LANES) {
            Vector columns[LANES];
            load_columns(B.data, B.rows, stride, (first + v) * LANES, left, columns);
            UNROLLED for (int j = 0; j < LANES; j++) panel[(left + j) * width + v] = columns[j];
        }
}

/* out = addend + op(A) op(B), for more than four columns. `lower_only` may leave out what is above the diagonal. */
static void packed_product(Form form, Matrix A, Matrix B, const double *addend, Matrix out, int lower_only) {
    Vector panel[(MEDIUM + LANES) * MAX_WIDTH];
    size_t stride = row_stride(out.cols), a_stride = row_stride(A.cols);
    size_t a_row = form == TN ? 1 : a_stride, a_step = form == TN ? a_stride : 1;
    for (int v = 0, width; v < vectors_in(out.cols); v += width) {
        width = next_piece(vectors_in(out.cols) - v, MAX_WIDTH);
        pack_panel(form, B, v, width, panel);
        size_t top = lower_only ? v * LANES : 0, corner = top * stride + v * LANES;
        many_tiles(out.rows - top, width, A.data + top * a_row, (double *)panel, addend ? addend + corner : NULL,
                   out.data + corner, a_row, a_step, form == TN ? A.rows : A.cols, width * LANES, stride);
    }
}

/* Copy the lower triangle onto the upper one, for more than four columns. */
static void mirror(Matrix A) {
    size_t stride = row_stride(A.cols);
    for (int top = 0; top < A.rows; top += LANES) {
        for (int left = 0; left < top; left += LANES) {
            Vector columns[LANES];
            load_columns(A.data, A.rows, stride, top, left, columns);
            UNROLLED for (int j = 0; j < LANES; j++) row_of(A.data, stride, left + j)[top / LANES] = columns[j];
        }
        for (int i = top + 1; i < top + LANES && i < A.rows; i++)
            for (int j = top; j < i; j++) A.data[j * stride + i] = A.data[i * stride + j];
    }
}
#endif
