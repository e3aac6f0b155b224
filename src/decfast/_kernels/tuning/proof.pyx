"""That PID loops are stable and keep their limit at every frequency.

Let theta(w) be the phase of the closed loop's characteristic polynomial, of degree n. If it passes through n quadrants
in turn, the loop is stable (Mikhailov). Then arccos(|S_ii| / Ms) changes no faster than theta, where Ms is the true
peak (the inequality of Bernstein and Szego for rational functions). So no peak above the limit lies between two
frequencies whose arccos(|S_ii| / limit) add up to more than theta gains between them. Neither needs an eigenvalue.
"""

from libc.math cimport M_PI_2, acos, fabs, sqrt

from ..dense.complexes cimport Complex, abs2, entry, from_parts, im, re, times
from ..monitor cimport interrupted
from .cascade cimport PADE, Node, pade_denominator
from .parseval cimport angle_between, close_at

cdef enum:
    # Of frequencies. A loop that needs more has a sensitivity that ripples over dozens of turns of a delay.
    MOST_VISITS = 5000

# A step of the proof aims at this share of what the last one would have allowed.
cdef double CAUTION = 0.7


cdef inline Complex turned(Complex z, Complex factor) noexcept nogil:
    """A positive multiple of z factor, of a size near 1."""
    z = times(z, factor)
    return z * (1 / (fabs(re(z)) + fabs(im(z))))


cdef Complex characteristic(const Process* process, double w) noexcept nogil:
    """A positive multiple of it, once the loops are closed at w."""
    cdef Complex s = from_parts(0, w), total = process.determinant
    cdef const Node* node
    cdef int i
    for i in range(process.loops):
        total = turned(total, times(s, 1 + s * process.filters.data[i]))
    for i in range(process.plant.count):
        node = &process.plant.nodes[i]
        total = turned(total, pade_denominator(node, w) if node.order else s - node.pole)
    return total


cdef bint proves_limit(Process* process, Matrix gains, double limit, double first) noexcept nogil:
    """It steps from w = 0, by `first` to begin with, until too little of theta is left for a peak."""
    cdef double w = 0, step = first, room = 0, left = 0, highest, next_room, gained
    cdef Complex last = 1, now
    cdef int i, _visit
    for i in range(process.loops):
        left += M_PI_2 * (1 + (process.filters.data[i] > 0))
    for i in range(process.plant.count):
        left += M_PI_2 * max(process.plant.nodes[i].order, 1)
    for _visit in range(MOST_VISITS):
        close_at(process, gains, w + step, PADE, False)
        highest, now = 0, characteristic(process, w + step)
        for i in range(process.loops):
            highest = max(highest, abs2(entry(process.inner, i, i)[0]))
        next_room = acos(sqrt(highest) / limit)
        gained = angle_between(last, now)
        if not next_room > 0 or interrupted(process.monitor):
            return False
        if not 0 < gained < min(M_PI_2, room + next_room):
            step /= 2
            continue
        w, room, last, left = w + step, next_room, now, left - gained
        if left < room:
            return left > 0
        step = min(w, step * min(2.0, CAUTION * min(M_PI_2, 2 * room) / gained))
    return False
