"""Numbers and conditions in code that solves one problem or, compiled again for lockstep, one in each vector lane.

A `Real` holds a number for each problem, and a `Mask` a bit for each. With one problem they are a double and a truth
value, and `if mask` asks whether it holds for any problem. Arithmetic is as usual, but a comparison goes through
`holds`. A double needs `each` to be assigned or passed as a Real, or to share a quotient with one. The C compiler
refuses a slip.
"""


cdef extern from "real.h" nogil:
    ctypedef double Real
    ctypedef unsigned int Mask

    enum:
        PROBLEMS
        EVERY_PROBLEM

    Real each(double x)
    Mask holds(bint comparison)
    Mask finite_in(Real x)
    Real where(Mask mask, Real a, Real b)  # as NumPy's. This and the next two take doubles as well
    Real larger(Real a, Real b)  # a, if either is NaN
    Real smaller(Real a, Real b)
    Real sqrt "real_sqrt"(Real x)
    Real fabs "real_fabs"(Real x)


cdef inline Mask all_but(Mask mask) noexcept nogil:
    return EVERY_PROBLEM & ~mask


cdef inline double in_lane(Real x, int lane) noexcept nogil:
    return (<double*> &x)[lane]


cdef inline double single(Real x) noexcept nogil:
    """For code that never runs in lockstep."""
    return in_lane(x, 0)


cdef inline Real apply(double (*function)(double) noexcept nogil, Real x) noexcept nogil:
    cdef int lane
    for lane in range(PROBLEMS):
        (<double*> &x)[lane] = function(in_lane(x, lane))
    return x
