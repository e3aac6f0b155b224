"""The worst of several costs, as the limit of their p-norm. The slack is 1 / p."""

from ..optimizer.newton cimport Newton
from ..optimizer.objective cimport Iterate, Objective
from ..optimizer.path cimport Review, Smoothing, add_smoothing

cdef double RISE = 8
# The norm falls by at most this many times the slack on the rest of the way.
cdef double MOST_FALL = 12


cdef bint begin_with_mean(void* _work, Objective* staged, Newton* _newton) noexcept nogil:
    staged.power = 1
    return True


cdef Review review_norm(void* _work, const Objective* staged, const Iterate* end) noexcept nogil:
    return Review(1 / staged.power, end.norm * (1 - MOST_FALL / staged.power), True, False)


cdef void raise_power(void* _work, Objective* staged, const Iterate* _end, double goal) noexcept nogil:
    if staged.power * goal < 1:
        staged.power *= RISE


cdef void aim_at_worst(Path* path) noexcept nogil:
    add_smoothing(path, Smoothing(NULL, begin_with_mean, review_norm, raise_power), NULL)
