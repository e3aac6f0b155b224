"""A decay rate as a constraint.

A gain meets the rate exactly when it stabilizes the plant shifted by that rate. So the shifted plant's cost is a
barrier, and the minimum of J + mu J_shifted tends to the constrained one as mu falls to zero.
"""

from ..dense.matrix cimport nth, take_stack
from ..equations.floor cimport made_definite
from ..equations.loop cimport close_loop_at
from ..equations.model cimport slow_plant
from ..equations.spectrum cimport carve_spectrum, fastest_growth
from .objective cimport carve_objective


cdef void carve_barrier(Barrier* work, Arena* arena, const Model* model, int plants) noexcept nogil:
    cdef int n = model.n
    carve_objective(&work.both, arena, 2 * plants)
    work.A, work.B = take_stack(arena, plants, n, n), take_stack(arena, plants, n, model.m)
    work.Q, work.X0 = take_stack(arena, plants, n, n), take_stack(arena, plants, n, n)
    carve_spectrum(&work.spectrum, arena, n, model.monitor)


cdef void set_barrier(const Objective* objective, Newton* newton, Barrier* work) noexcept nogil:
    cdef int t, count = objective.count
    cdef Model* shifted
    work.shifted = Objective(count, work.both.plants + count, work.both.weights + count, 1, 0)
    work.both.barriers = count
    for t in range(count):
        work.both.plants[t] = work.shifted.plants[t] = objective.plants[t]
        work.both.weights[t], work.shifted.weights[t] = objective.weights[t], 1
        shifted = &work.shifted.plants[t]
        shifted.A, shifted.B = nth(work.A, t), nth(work.B, t)
        slow_plant(&objective.plants[t], shifted.growth_limit, shifted)
        # The barrier has to feel every mode.
        shifted.Q = made_definite(&objective.plants[t], True, newton.trial.points.P, nth(work.Q, t))
        shifted.X0 = made_definite(&objective.plants[t], False, newton.trial.points.P, nth(work.X0, t))


cdef bint meets_decay(const Objective* objective, Matrix free, Newton* newton, Barrier* work) noexcept nogil:
    """By its eigenvalues, as a user would check. Spoils newton.trial."""
    cdef const Model* plant
    cdef int t
    for t in range(objective.count):
        plant = &objective.plants[t]
        close_loop_at(plant, free, &newton.trial.points.loop)
        if not fastest_growth(plant, newton.trial.points.loop.F, &work.spectrum).rate <= plant.growth_limit:
            return False
    return True
