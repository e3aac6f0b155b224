"""A feedthrough Dyu from u to y.

K on the plant with it makes the same loop as K (I - Dyu K)^-1 on the plant without it. So the search is for the latter,
which is exact if that change of variables keeps the pattern and the limits.
"""

import numpy as np

from decfast._base.arrays import Array, InvalidValueError
from decfast._control.generalized import Plant
from decfast._problem import Problem

_FOUND = "P has a feedthrough Dyu from u to y"
_ADVICE = "A fast lag on u or y, such as a real actuator has, takes the feedthrough away"
# A return difference below this makes the direct gain as many times larger.
_NEARLY_SINGULAR = 1e-3
# With one below this, the loop that is closed from the controller would not have the norm to six digits.
_SINGULAR = 1e-5


def feedthrough_of(plants: list[Plant], problem: Problem) -> Array:
    """Dyu, in the shape of the transposed gain. It is refused unless the change of variables is exact."""
    free = problem.structure
    Dyu = np.zeros(free.shape[::-1])
    Dyu[: plants[0].q, : plants[0].m] = plants[0].Dyu
    if not any(plant.Dyu.any() for plant in plants):
        return Dyu
    if any((plant.Dyu != plants[0].Dyu).any() for plant in plants):
        raise InvalidValueError(f"{_FOUND} that differs between the plants, which cannot be honoured. {_ADVICE}")
    reached = free @ (Dyu != 0) @ free
    if (reached & ~free).any():
        raise InvalidValueError(f"{_FOUND} that links controllers which `structure` keeps apart. {_ADVICE}")
    for name in ("margins", "sensitivity", *["bounds"] * bool(reached.any())):
        if getattr(problem, name) is not None:
            raise InvalidValueError(f"{_FOUND}, beside which `{name}` cannot be honoured. {_ADVICE}")
    if problem.shared is not None and not _keeps_shared(problem, Dyu):
        raise InvalidValueError(f"{_FOUND} that is not alike for the entries that `shared` ties. {_ADVICE}")
    return Dyu


def _keeps_shared(problem: Problem, Dyu: Array) -> bool:
    """If K Dyu K has the ties of every K, so has each further term of the series. A random K stands for all."""
    K = tied(problem, np.random.default_rng(0).uniform(1, 2, problem.structure.shape))
    product = K @ Dyu @ K
    return np.allclose(tied(problem, product), product, rtol=1e-12, atol=0)


def tied(problem: Problem, K: Array) -> Array:
    """With exactly the zeros and the shared entries that rounding has blurred."""
    K = np.where(problem.structure, K, 0)
    for label in () if problem.shared is None else np.unique(problem.shared[problem.shared > 0]):
        entries = problem.structure & (problem.shared == label)
        K[entries] = K[entries][:1]
    return K


def around(problem: Problem, K: Array, Dyu: Array) -> Array:
    """(I - K Dyu)^-1 K, which is K with the loop around Dyu closed. That around -Dyu undoes it."""
    if not Dyu.any():
        return K
    try:
        return tied(problem, np.asarray(np.linalg.solve(np.eye(len(K)) - K @ Dyu, K), dtype=np.float64))
    except np.linalg.LinAlgError:
        raise InvalidValueError(f"{_FOUND}, and the loop around it has no solution under this controller") from None


def _least_return_difference(inner: Array, Dyu: Array) -> float:
    return float(np.abs(1 + np.linalg.eigvals(inner @ Dyu)).min()) if Dyu.any() else 1.0


def well_posed(inner: Array, Dyu: Array, m: int, q: int) -> Array:
    """With a slightly lower direct gain, if this one stands for an infinite gain on the plant as it is."""
    if _least_return_difference(inner, Dyu) > _SINGULAR:
        return inner
    lower = inner.copy()
    lower[:m, :q] *= 1 - 2 * _SINGULAR
    return lower


def nearly_ill_posed(inner: Array, Dyu: Array) -> str | None:
    """A warning, where a modest gain for the plant without Dyu is a huge one for the plant as it is."""
    if _least_return_difference(inner, Dyu) > _NEARLY_SINGULAR:
        return None
    return f"{_FOUND}, and the best direct gain around it is nearly infinite. {_ADVICE}, and then `bounds` can limit it"
