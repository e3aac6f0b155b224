"""Starts for a controller's own states.

A state that reads nothing and drives nothing is a saddle of the cost. So each is started as a low-pass filter of a
random mix of its measurements, at a random rate within the loop's range, and with an output of about 1.
"""

from libc.math cimport expm1

from ..dense.matrix cimport at
from ..random cimport uniform
from ..scalars cimport exp, log

# Filters range up to this many times the rate of the fastest pole, since a good one often has to be out of its way.
cdef double HEADROOM = 3


cdef void clear_states(const Model* model, Matrix free) noexcept nogil:
    cdef int a, own = model.controller_states
    for a in range(model.pattern.count):
        if model.pattern.rows[a] >= model.m - own or model.pattern.cols[a] >= model.q - own:
            free.data[a] = 0


cdef void wake_state(
    const Model* model, const Scales* scales, double strength, uint64_t* state, int back, Matrix free
) noexcept nogil:
    """The one that is `back` places from the end. Its pole is set for the model as it is, discounted or shifted."""
    cdef int a, i, j, x = model.n - back, u = model.m - back, y = model.q - back
    cdef double span = log(HEADROOM * scales.fastest / scales.slowest)
    cdef double rate = scales.slowest * exp(span * (1 + uniform(state)) / 2)
    cdef double pole = -rate if model.continuous else exp(-rate), gain = rate if model.continuous else -expm1(-rate)
    for a in range(model.pattern.count):
        i, j = model.pattern.rows[a], model.pattern.cols[a]
        if i == u and j == y:
            free.data[a] = (pole - at(model.A, x, x)[0]) / (at(model.B, x, u)[0] or 1)
        elif i == u and j < model.q - model.controller_states and scales.outputs.data[j] > 0:
            free.data[a] = gain * uniform(state) / scales.outputs.data[j]
        elif j == y and i < model.m - model.controller_states:
            free.data[a] = strength * scales.inputs.data[i] * uniform(state)


cdef bint is_idle(const Model* model, Matrix free, int back) noexcept nogil:
    cdef int a
    for a in range(model.pattern.count):
        if model.pattern.rows[a] == model.m - back and free.data[a] != 0:
            return False
    return True


cdef void wake_states(
    const Model* model, const Scales* scales, double strength, uint64_t* state, Matrix free
) noexcept nogil:
    """Each state whose row of the gain is zero. With no strength it drives nothing, and the cost stays as it is."""
    cdef int back
    for back in range(model.controller_states, 0, -1):
        if is_idle(model, free, back):
            wake_state(model, scales, strength, state, back, free)
