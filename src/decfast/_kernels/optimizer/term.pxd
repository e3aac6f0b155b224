"""All that the optimizer knows of a term: a function of one plant and the free entries of a gain.

A term owns its scratch memory, in which it keeps two points: the current one, and the trial that it evaluated last.
Derivatives are halved, so that f(k + d) = f + 2 g'd + d'H d + ...
"""

from ..dense.matrix cimport Matrix
from ..dense.real cimport Real
from ..equations.model cimport Model


cdef struct Metric:
    # Abar = kron(Y, Ups) on the free entries, which stands in for the Hessian in lengths and in preconditioning.
    Matrix Ups
    Matrix Y


cdef struct Linearization:
    Matrix gradient
    Metric metric  # the term's share of it. That of a constraint is not read


cdef struct Kind:
    # The value at a trial point, which is infinite where the gain is not allowed.
    Real (*evaluate)(void* work, const Model* plant, Matrix free) noexcept nogil
    # The trial becomes the current point, at which the rest are taken.
    void (*accept)(void* work) noexcept nogil
    Linearization (*linearize)(void* work, const Model* plant) noexcept nogil
    # out = H direction, to a relative tolerance. An infinite one asks for the direct part alone.
    void (*multiply)(void* work, const Model* plant, Real tolerance, Matrix direction, Matrix out) noexcept nogil
    # These two may be NULL. All of H, where that is quicker than a product for each row,
    void (*form_hessian)(void* work, const Model* plant, Real tolerance, Matrix scratch, Matrix H) noexcept nogil
    # and the news that a descent begins, for a term that learns from earlier points.
    void (*begin_descent)(void* work) noexcept nogil


cdef struct Term:
    const Kind* kind
    void* work
    Model* plant
    double weight
