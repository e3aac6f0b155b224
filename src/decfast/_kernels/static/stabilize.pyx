"""From any gain to a stabilizing one, by discounting.

The plant (A / c, B / c) is stable under a gain whose spectral radius is below c. Minimizing its cost pushes the
radius down, which leaves room to lower c, and so on until the radius is below 1.
"""

from libc.math cimport INFINITY, isfinite

from ..dense.algebra cimport is_singular, scale
from ..dense.matrix cimport add_to_diagonal, copy, take, trace
from ..equations.loop cimport close_loop_at
from ..equations.modes cimport carve_spectrum, spectral_radius
from ..equations.steady cimport cost_at
from ..monitor cimport interrupted
from .newton cimport minimize

cdef enum:
    MAX_STAGES = 60
    STAGE_ITERATIONS = 4

# c starts this share above the radius; each stage keeps this share of the room that the one before made.
cdef double FIRST_MARGIN = 0.1
cdef double MARGIN_KEPT = 0.2
# A stage has only to make room, so it is solved roughly.
cdef double STAGE_TOL = 0.1
# Once the margin is this small beside the way still to go, the radius is at a local minimum of its own.
cdef double STALLED = 1e-4
# The least margin that squaring can tell from none.
cdef double LEAST_MARGIN = 1e-11
# A mode that Q does not weigh would never be moved, so a singular Q is raised by this share.
cdef double WEIGHT_FLOOR = 1e-4


cdef void carve_stabilizer(Stabilizer* work, Arena* arena, const Model* model) noexcept nogil:
    work.A = take(arena, model.n, model.n)
    work.B = take(arena, model.n, model.m)
    work.Q = take(arena, model.n, model.n)
    carve_spectrum(&work.spectrum, arena, model.n)


cdef bint stabilize(const Model* model, Newton* newton, Stabilizer* work) noexcept nogil:
    """Move newton.point.free until it is stable, and leave newton.point evaluated there."""
    cdef Model discounted = model[0]
    cdef double radius, margin, c = INFINITY
    cdef int _stage
    discounted.A, discounted.B, discounted.Q = work.A, work.B, work.Q
    copy(model.Q, work.Q)
    if is_singular(model.Q, work.A, newton.point.P):
        add_to_diagonal(WEIGHT_FLOOR * trace(model.Q) / model.n or 1, work.Q)
    for _stage in range(MAX_STAGES):
        close_loop_at(model, newton.point.free, &newton.point.loop)
        radius = spectral_radius(newton.point.loop.F, &work.spectrum)
        if radius < work.least_radius:
            work.least_radius = radius
        if radius < 1 and isfinite(cost_at(model, &newton.point, &newton.slope.system)):
            return True
        margin = MARGIN_KEPT * (c - radius) if isfinite(c) else FIRST_MARGIN * radius
        if not (margin > STALLED * (radius - 1) and margin > LEAST_MARGIN) or interrupted(model.monitor):
            return False
        c = radius + margin
        scale(1 / c, model.A, work.A)
        scale(1 / c, model.B, work.B)
        if not isfinite(cost_at(&discounted, &newton.point, &newton.slope.system)):
            return False
        minimize(&discounted, newton, STAGE_TOL, STAGE_ITERATIONS, False)
    return False
