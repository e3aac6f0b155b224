"""The problem at one step of a horizon.

Under a discount g the kernels follow the state g^(k/2) x(k), whose undiscounted cost is the one asked for. Its plant
is slowed down alike at every step, but its noise fades.
"""

from ..dense.algebra cimport scale
from ..dense.matrix cimport Arena, Matrix, take
from ..dense.real cimport each
from ..scalars cimport exp, log
from .model cimport Model


cdef struct Stage:
    Model model
    Matrix W
    Matrix V


cdef inline void carve_stage(Stage* stage, Arena* arena, const Model* model) noexcept nogil:
    stage.W, stage.V = take(arena, model.n, model.n), take(arena, model.q, model.q)


cdef inline const Model* plant_at(const Model* model, int k) noexcept nogil:
    """For all but the noise."""
    if model.stage_count:
        return model.stages + k
    return model


cdef inline const Model* at_step(const Model* model, int k, Stage* stage) noexcept nogil:
    """Valid until the next call with this stage."""
    model = plant_at(model, k)
    if model.discount == 1:
        return model
    cdef double factor = exp(k * log(model.discount))
    stage.model = model[0]
    stage.model.W, stage.model.V = stage.W, stage.V
    scale(each(factor * model.discount), model.W, stage.W)
    scale(each(factor), model.V, stage.V)
    return &stage.model
