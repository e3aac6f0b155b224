"""Short rows of complex numbers. Each number is one vector, since a loop over several would not pay for its start."""

from ..dense.complexes cimport Complex


cdef extern from * nogil:
    """
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
    static inline Pair swapped(Pair x) { return (Pair){x[1], x[0]}; }
    static inline Pair multiple(double _Complex a, Pair x) {
        return __real__ a * x + (Pair){-__imag__ a, __imag__ a} * swapped(x);
    }
    static inline void add_multiple_of(double _Complex a, const void* x, void* y, int count) {
        for (int j = 0; j < count; j++) ((Pair*) y)[j] += multiple(a, ((const Pair*) x)[j]);
    }
    static inline void scale_row(double _Complex a, void* x, int count) {
        for (int j = 0; j < count; j++) ((Pair*) x)[j] = multiple(a, ((Pair*) x)[j]);
    }
    static inline double _Complex inner_product(const void* x, const void* y, int count) {
        Pair along = {0, 0}, across = {0, 0};
        double _Complex total;
        for (int j = 0; j < count; j++) {
            along += ((const Pair*) x)[j] * ((const Pair*) y)[j];
            across += ((const Pair*) x)[j] * swapped(((const Pair*) y)[j]);
        }
        __real__ total = along[0] + along[1], __imag__ total = across[0] - across[1];
        return total;
    }
    """
    void add_multiple "add_multiple_of"(Complex a, const Complex* x, Complex* y, int count)  # y <- y + a x
    void scale_row(Complex a, Complex* x, int count)
    Complex inner_product(const Complex* x, const Complex* y, int count)  # x^H y
