"""The quadratic problem that guides a search for the least peak gain.

It holds the pattern and the limits. Its cost gives the starts, stabilizes them, and is the barrier that keeps a gain
finite and off the edge of stability. It has no part in the norm that is reported.
"""

from typing import Any

import numpy as np

from decfast._base.arrays import Array, InvalidValueError, MatrixLike, as_real
from decfast._base.memory import ensure_fits
from decfast._control.generalized import Plant
from decfast._problem import Problem

# Signals are sized at this many points over the poles, on a ray that keeps clear of resonances.
_POINTS, _RAY = 5, np.exp(1.2j)
# A pole below this share of the fastest is taken for an integrator, which has no frequency of its own.
_SLOWEST = 1e-7
# In the cost, u and y count this much beside w and z.
_OWN_SHARE = 0.1
# A plant's responses and the copies of its matrices take about this many bytes for each entry of [[A, B], [C, D]].
_BYTES = 400


def guiding_problem(
    given: list[Plant], order: Any, structure: MatrixLike, limits: dict[str, Any]
) -> tuple[list[Plant], Problem]:
    """The plants with equal numbers of states, and the problem that has them along its one batch axis."""
    first, bounds = given[0], limits["bounds"]
    ends = list(bounds) if isinstance(bounds, list | tuple) or np.ndim(bounds) else []
    shapes = [as_real("bounds", end, finite=False).shape for end in ends if end is not None]
    if any(len(shape) > 2 for shape in shapes):
        raise InvalidValueError("bounds is a batch; expected one pair, which holds for every plant")
    is_whole = any(len(shape) == 2 and shape[0] > first.m and shape[1] > first.q for shape in shapes)
    noises = first.q * any(map(_has_blind_sensor, given))
    plants = _with_equal_states(
        given, noises, 0 if limits["decay"] is None else as_real("decay", limits["decay"]).max()
    )
    each = [_guiding_fields(plant, noises) for plant in plants]
    fields: dict[str, Any] = {name: np.array([own[name] for own in each]) for name in each[0]}
    fields |= limits | {"bounds": None if is_whole else bounds}
    problem = Problem(**fields, dt=first.dt, structure=structure)
    for name, axes in (("decay", 0), ("sensitivity", 0), ("margins", 1)):
        if np.ndim(getattr(problem, name)) > axes:
            raise InvalidValueError(f"{name} is a batch; expected one value, which holds for every plant")
    problem = problem._named({"states": first.names["states"]}, problem.C).with_dynamics(order)
    return plants, problem.replace(bounds=bounds) if is_whole else problem


def _has_blind_sensor(plant: Plant) -> bool:
    """Whether some mix of the measurements shows w and no state. The cost would not feel a gain on that."""
    C, Dyw = plant.C[-plant.q :], plant.D[-plant.q :, : -plant.m]
    if not (Dyw.any() and C.size):
        return bool(Dyw.any())
    for axis in (0, 1):
        largest = np.abs(C).max(axis=axis, keepdims=True)
        C = C / np.where(largest > 0, largest, 1)
    return bool(np.linalg.matrix_rank(C) < plant.q)


def _with_equal_states(plants: list[Plant], spare: int, decay: float) -> list[Plant]:
    """Each gets at least `spare` idle ones, which die away faster than `decay` asks."""
    n = max(1, *(len(plant.A) + spare for plant in plants))
    ensure_fits(_BYTES * len(plants) * (n + max(max(plant.D.shape) for plant in plants)) ** 2, "P")
    padded = []
    for plant in plants:
        if extra := n - len(plant.A):
            A, idle = np.pad(plant.A, (0, extra)), np.arange(n - extra, n)
            A[idle, idle] = -(2 * decay + _rates(plant).max()) if plant.dt == 0 else 0
            B, C = np.pad(plant.B, [(0, extra), (0, 0)]), np.pad(plant.C, [(0, 0), (0, extra)])
        padded.append(plant._replace(A=A, B=B, C=C) if extra else plant)
    return padded


def _guiding_fields(plant: Plant, noises: int) -> dict[str, Array]:
    """The cost is the H2 norm from w and a disturbance at u to z, y and u, in units that the plant gives them.

    It is finite exactly for the stabilizing gains, and grows with them, whatever the ranks of Dzu and Dyw.
    The last `noises` states are idle in the plant, and here each is a noise on one measurement.
    """
    m, q, rates = plant.m, plant.q, _rates(plant)
    points = _RAY * np.geomspace(rates.min(), rates.max(), _POINTS) + (plant.dt != 0)
    states = np.linalg.solve(points[:, None, None] * np.eye(len(plant.A)) - plant.A, plant.B[None])
    squares = np.abs(plant.D + plant.C @ states) ** 2
    of_w, of_u = _typical(squares[:, :-q, :-m].sum(axis=(1, 2))[:, None]), _typical(squares[:, :-q, -m:].sum(axis=1))
    of_y = _typical(squares[:, -q:, :-m].sum(axis=2) + squares[:, -q:, -m:] @ (of_w / of_u))
    Bw, B, Cz, C, Dzu = plant.B[:, :-m], plant.B[:, -m:], plant.C[:-q], plant.C[-q:], plant.D[:-q, -m:]
    noise = np.eye(len(B))[len(B) - noises :]
    C = C + np.sqrt(of_y)[:, None] * noise if noises else C
    variances = noise.sum(axis=0) * (np.abs(np.diagonal(plant.A)) if plant.dt == 0 else 1)
    return {
        "A": plant.A,
        "B": B,
        "C": C,
        "Q": (Cz.T @ Cz + _OWN_SHARE * (C.T * (of_w / of_y)) @ C) / of_w,
        "R": (Dzu.T @ Dzu + _OWN_SHARE * np.diag(of_u)) / of_w,
        "X0": Bw @ Bw.T + _OWN_SHARE * ((B * (of_w / of_u)) @ B.T + np.diag(variances)),
    }


def _rates(plant: Plant) -> Array:
    """Those of the poles that are not integrators, or else just 1."""
    rates = np.abs(np.linalg.eigvals(plant.A) - (plant.dt != 0))
    rates = rates[rates > _SLOWEST * rates.max(initial=0)]
    return rates if rates.size else np.ones(1)


def _typical(squares: Array) -> Array:
    """The geometric mean of each column. One of zeros takes that of the largest."""
    means = np.prod(squares ** (1 / len(squares)), axis=0)
    return np.where(means > 0, means, means.max() or 1)
