"""A lower bound on the cost of any gain: that of the best centralized one, less its error. NaN where it is unknown."""

from libc.math cimport INFINITY, NAN, fabs, isfinite

from ..equations.floor cimport carve_floors, firm_up_weights, has_cheap_input
from ..equations.hidden cimport carve_hidden_states, find_hidden_states, without_hidden_states
from ..equations.steady cimport in_steady_state
from ..equations.trust cimport Estimate, carve_perturbed, compare
from .riccati cimport carve_riccati, centralized_finite_cost, solve_riccati, solve_riccati_from

# An error is itself only estimated, so this many times it is taken off, and one above this share leaves no bound.
cdef double SAFETY = 10
cdef double LARGEST_DOUBT = 1e-3


cdef void carve_bound(Bound* work, Arena* arena, const Model* model) noexcept nogil:
    carve_riccati(&work.riccati, arena, model)
    carve_floors(&work.floors, arena, model)
    carve_hidden_states(&work.hidden, arena, model)
    carve_perturbed(&work.perturbed, arena, model)


cdef inline double at_least(Estimate estimate) noexcept nogil:
    if not (isfinite(estimate.cost) and estimate.doubt <= LARGEST_DOUBT):
        return NAN
    return estimate.cost - SAFETY * estimate.doubt * fabs(estimate.cost)


cdef double least_cost(const Model* model, Bound* work, int steps, Matrix fallback) noexcept nogil:
    cdef double bound
    if not steps:
        bound = at_least(solve_riccati(model, &work.riccati))
        return bound if isfinite(bound) else at_least(solve_riccati_from(model, &work.riccati, fallback))
    cdef double perturbed_cost = centralized_finite_cost(model, &work.riccati, steps, &work.perturbed)
    return at_least(compare(model, centralized_finite_cost(model, &work.riccati, steps, NULL), perturbed_cost))


cdef double firmed_cost(Model model, double firmness, Bound* work, int steps, Matrix fallback) noexcept nogil:
    return least_cost(&model, work, steps, fallback) if firm_up_weights(&model, firmness, &work.floors) else INFINITY


cdef double bound_of(Model model, Bound* work, int steps, Matrix fallback) noexcept nogil:
    """Singular weights can leave the Riccati equation without a solution, so firmed ones are tried too.

    Firming by e adds to the least cost like e to a power of at least 1 / (2 n). That is at most n times what it adds
    on the way from e to 100 e.
    """
    model.has_bounds = False  # a centralized controller has none
    cdef double firmed = firmed_cost(model, 1, work, steps, fallback)
    cdef bint has_no_solution = model.continuous and has_cheap_input(&model, &work.floors)
    cdef double bound = NAN if has_no_solution else least_cost(&model, work, steps, fallback)
    if bound <= firmed or not isfinite(firmed):
        return bound
    firmed -= model.n * fabs(firmed_cost(model, 100, work, steps, fallback) - firmed)
    return firmed if firmed >= 0 else NAN


cdef double steady_bound(const Model* model, Bound* work, Matrix fallback) noexcept nogil:
    return bound_of(in_steady_state(model), work, 0, fallback)


cdef double finite_bound(const Model* model, Bound* work, int steps) noexcept nogil:
    cdef bint has_hidden_states = find_hidden_states(model, steps, &work.hidden)
    cdef Model tame = without_hidden_states(model, False, &work.hidden) if has_hidden_states else model[0]
    return bound_of(tame, work, steps, model.St)
