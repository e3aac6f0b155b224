"""What a weight or a covariance means in a problem whose states are not all the user's own.

A transfer function's states are decfast's choice, so its weights are on the outputs and its disturbances at the inputs.
A controller's states have weights of their own, which a new weight for the plant leaves alone.
"""

from typing import Any

import numpy as np

from decfast._base.arrays import Array, InvalidValueError
from decfast._problem import Problem
from decfast._problem.dynamics import beside, own_diagonals, plant_sizes
from decfast._problem.fields import as_matrix, as_sample_time, as_state
from decfast._problem.limits import as_bounds
from decfast._problem.pattern import as_structure
from decfast._problem.weights import as_weight

_ON_OUTPUTS, _AT_INPUTS = {"Q", "terminal", "S"}, {"X0", "W", "x0"}


def moved_to_states(fields: dict[str, Any], B: Array, C: Array) -> dict[str, Any]:
    """Those of the fields that a transfer function has on its outputs or at its inputs."""
    m, q, Bt, Ct = B.shape[-1], C.shape[-2], B.swapaxes(-2, -1), C.swapaxes(-2, -1)
    moved = {}
    for name in fields.keys() & {"Q", "terminal"}:
        moved[name] = Ct @ as_weight(name, fields[name], q, "outputs of the transfer function") @ C
    for name in fields.keys() & {"X0", "W"}:
        moved[name] = B @ as_weight(name, fields[name], m, "inputs of the transfer function") @ Bt
    if "S" in fields:
        moved["S"] = Ct @ as_matrix("S", fields["S"], q, m, "a row for each output and a column for each input")
    if "x0" in fields:
        state = B @ as_state(fields["x0"], m)[..., None]
        moved["x0"] = state if state.ndim > 2 else state[:, 0]
    return moved


def as_meant(problem: Problem, fields: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `replace`, as the constructor has to get them."""
    if "transfer" in problem._origin:
        fields = fields | _of_transfer_function(problem, fields)
    if problem._dynamics.size:
        fields = fields | _beside_controllers(problem, fields)
    if problem._dynamics.integrated:
        fields = fields | _keeping_integrators(problem, fields)
    return fields


def _is_for_states(name: str, value: Any, n: int) -> bool:
    shape = np.shape(value)
    return n in shape[-2:] if name == "x0" else len(shape) > 1 and shape[-2] == n


def _of_transfer_function(problem: Problem, fields: dict[str, Any]) -> dict[str, Any]:
    """A whole matrix with a row for each state, such as 2 * problem.Q, is taken as it is."""
    n, m, q = plant_sizes(problem)
    B, C, meant = problem.B[..., :n, :m], problem.C[..., :q, :n], {}
    for name in fields.keys() & (_ON_OUTPUTS | _AT_INPUTS):
        value, size = fields[name], q if name in _ON_OUTPUTS else m
        if value is None or (n < problem.A.shape[-1] and _is_for_states(name, value, problem.A.shape[-1])):
            continue
        if not _is_for_states(name, value, n):
            meant[name] = value
        elif size == n:
            raise InvalidValueError(
                f"{name} could be meant for the transfer function's signals or for its {n} states; "
                "pass it to Problem.from_system"
            )
    return moved_to_states(meant, B, C)


def _beside_controllers(problem: Problem, fields: dict[str, Any]) -> dict[str, Any]:
    """A weight that does not have the size of the larger problem is the plant's."""
    (n, m, q), own = plant_sizes(problem), problem._dynamics.size
    sizes = dict.fromkeys(("Q", "terminal", "X0", "W"), (n, "states")) | {"R": (m, "inputs"), "V": (q, "measurements")}
    diagonals, joint = own_diagonals(problem._dynamics, np.ones(1), problem._step_scale), {}
    for name in fields.keys() & sizes.keys():
        size, kind = sizes[name]
        if fields[name] is not None and np.shape(fields[name])[-1:] != (size + own,):
            old = getattr(problem, name)
            kept = diagonals[name] if old is None else np.diagonal(old, axis1=-2, axis2=-1)[..., size:]
            joint[name] = beside(as_weight(name, fields[name], size, f"{kind} of the plant"), kept)
    if np.shape(fields.get("structure", 0)) == (m, q):
        raise InvalidValueError("the controllers' states are made for this pattern; change it before with_dynamics")
    return joint


def _keeping_integrators(problem: Problem, fields: dict[str, Any]) -> dict[str, Any]:
    if as_sample_time(fields.get("dt", problem.dt)) != problem.dt:
        raise InvalidValueError("the integrators are made for this dt; change it before with_dynamics")
    dynamics, structure, kept = problem._dynamics, problem.structure, {}
    if "structure" in fields:
        fixed = dynamics.integrator_entries(structure.shape, problem.dt) != 0
        given = as_structure(fields["structure"], *structure.shape)
        kept["structure"] = structure = np.where(fixed.any(axis=1, keepdims=True), fixed, given)
    if "bounds" in fields:
        bounds = as_bounds((None, None) if fields["bounds"] is None else fields["bounds"], structure)
        kept["bounds"] = dynamics.pin_integrators(bounds, problem.dt)
    return kept
