"""The steady linear-quadratic cost of a plant, as a term."""

from ..dense.matrix cimport Matrix, forget, nth_struct, reserve_structs
from ..dense.real cimport Real, finite_in
from ..equations.hessian cimport carve_hessian, fill_hessian, fits_hessian
from ..equations.inexact cimport carve_inexact, inexact_hessian_product, leave_point, reset_inexact
from ..equations.steady cimport carve_point, carve_slope, cost_at, differentiate, direct_product
from ..equations.stein cimport forget_squares
from ..equations.trust cimport as_score
from ..optimizer.objective cimport carve_objective
from ..optimizer.term cimport Kind, Linearization, Metric


cdef Real evaluate_cost(void* context, const Model* plant, Matrix free) noexcept nogil:
    cdef Quadratic* work = <Quadratic*> context
    forget(work.slope.for_hessian)
    forget(work.inexact.single_sum.memory)
    return as_score(plant, cost_at(plant, free, work.trial, &work.slope.system))


cdef void accept_cost(void* context) noexcept nogil:
    cdef Quadratic* work = <Quadratic*> context
    work.current, work.trial = work.trial, work.current
    forget_squares(&work.trial.squares, 0)


cdef Linearization linearize_cost(void* context, const Model* plant) noexcept nogil:
    cdef Quadratic* work = <Quadratic*> context
    leave_point(&work.inexact)
    differentiate(plant, work.current, &work.slope)
    return Linearization(work.slope.gradient, Metric(work.slope.system.Ups, work.slope.system.Y))


cdef void multiply_cost(void* context, const Model* plant, Real tolerance, Matrix direction, Matrix out) noexcept nogil:
    cdef Quadratic* work = <Quadratic*> context
    if finite_in(tolerance):
        inexact_hessian_product(plant, work.current, &work.slope, &work.inexact, tolerance, direction, out)
    else:
        direct_product(plant, &work.slope, direction, out)


cdef void form_cost(void* context, const Model* plant, Real tolerance, Matrix scratch, Matrix H) noexcept nogil:
    cdef Quadratic* work = <Quadratic*> context
    fill_hessian(plant, work.current, &work.slope, &work.hessian, tolerance, scratch, H)


cdef void begin_cost(void* context) noexcept nogil:
    reset_inexact(&(<Quadratic*> context).inexact)


cdef Kind QUADRATIC = Kind(evaluate_cost, accept_cost, linearize_cost, multiply_cost, form_cost, begin_cost)
cdef Kind LARGE_QUADRATIC = Kind(evaluate_cost, accept_cost, linearize_cost, multiply_cost, NULL, begin_cost)


cdef void carve_costs(Objective* objective, Arena* arena, const Model* model, int count) noexcept nogil:
    """An objective of this many terms, each with a plant of its own that is still to be filled in."""
    cdef Quadratic stand_in
    cdef Quadratic* work
    cdef Quadratic* works = <Quadratic*> reserve_structs(arena, count, sizeof(Quadratic))
    cdef Model* plants = <Model*> reserve_structs(arena, count, sizeof(Model))
    cdef const Kind* kind = &QUADRATIC if fits_hessian(model) else &LARGE_QUADRATIC
    cdef int t
    carve_objective(objective, arena, count)
    for t in range(count):
        work = <Quadratic*> nth_struct(works, t, sizeof(Quadratic), &stand_in)
        work.current, work.trial = &work.points[0], &work.points[1]
        carve_point(work.current, arena, model)
        carve_point(work.trial, arena, model)
        carve_slope(&work.slope, arena, model)
        carve_inexact(&work.inexact, arena, model)
        if fits_hessian(model):
            carve_hessian(&work.hessian, arena, model)
        if works != NULL:
            objective.terms[t] = Term(kind, work, plants + t, 1)
