"""The LQG controller: the best of all that read the plant's measurements, whatever their order or pattern."""

from typing import Any, NamedTuple

import numpy as np

from decfast._analysis.riccati import solve_riccati
from decfast._base.arrays import Array, InvalidInput
from decfast._problem import Problem
from decfast._problem.dynamics import plant_sizes, seeing_the_state
from decfast._problem.fields import discounted_plant


class Lqg(NamedTuple):
    """NaN for a member whose Riccati equations have no regular solution."""

    cost: Array
    gain: Array  # [[D, C], [B, A]] with as many states as the plant, for the plant as the discount slows it


def solve_lqg(problem: Problem) -> Lqg | None:
    """For a problem whose controllers have free states and no integrators."""
    if problem._dynamics.has_integrators or not problem._dynamics.size:
        return None
    n, _, q = plant_sizes(problem)
    plant = seeing_the_state(problem)
    A, B = discounted_plant(plant.A, plant.B, plant.discount, plant.dt)
    # An initial state costs what the same noise does in each step.
    C, W = problem.C[..., :q, :n], plant.X0 if plant.W is None else plant.W
    V = np.zeros((q, q)) if problem.V is None else problem.V[..., :q, :q]
    try:
        dual = _estimation_problem(A, C, W, V, plant.dt)
    except InvalidInput:  # its products overflow
        return None
    (K, P), (Lt, error) = solve_riccati(plant), solve_riccati(dual)
    L, F, Ups = -_transposed(Lt), A + B @ K, plant.R + (plant.dt != 0) * _transposed(B) @ P @ B
    cost = np.sum(P * W, axis=(-2, -1)) + np.sum((Ups @ K) * (K @ error), axis=(-2, -1))
    if plant.dt == 0:
        return Lqg(cost, _joined(0 * K @ L, K, L, F - L @ C))
    kept = np.eye(n) - L @ C  # the states are the prediction, and the estimate is kept z + L y
    return Lqg(cost, _joined(K @ L, K @ kept, F @ L, F @ kept))


def _estimation_problem(A: Array, C: Array, W: Array, V: Array, dt: float | bool) -> Problem:
    if dt == 0:
        return Problem(_transposed(A), _transposed(C), W, V, dt=0)
    fields: dict[str, Any] = after_update(A, C, W, V)
    return Problem(_transposed(A), **fields)


def after_update(A: Array, C: Array, W: Array, V: Array) -> dict[str, Array]:
    """B, Q, R and S of the transposed problem for the error (I - L C)(A e + w) - L v of a current filter."""
    Ct = _transposed(C)
    return {"B": _transposed(C @ A), "Q": W, "R": C @ W @ Ct + V, "S": W @ Ct}


def _transposed(M: Array) -> Array:
    return M.swapaxes(-2, -1)


def _joined(*parts: Array) -> Array:
    shape = np.broadcast_shapes(*(part.shape[:-2] for part in parts))
    D, C, B, A = (np.broadcast_to(part, (*shape, *part.shape[-2:])) for part in parts)
    return np.block([[D, C], [B, A]])
