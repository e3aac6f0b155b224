"""The smaller problems inside one whose controllers have states."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._problem import Problem
from decfast._problem.controllers import AXES
from decfast._problem.layout import Dynamics
from decfast._problem.pid import without_pid
from decfast._problem.statement import Statement


def plant_sizes(problem: Problem) -> tuple[int, int, int]:
    """The numbers of the plant's own states, inputs and measurements."""
    (m, q), size = problem.structure.shape, problem._dynamics.size
    return problem.A.shape[-1] - size, m - size, q - size


def places_kept(problem: Problem, dynamics: Dynamics) -> dict[str, NDArray[np.intp]]:
    """Where the signals of a controller with fewer states are, along each kind of axis."""
    full = problem._dynamics
    own = [states[:order] for states, order in zip(full.free_states(), dynamics.orders, strict=False)]
    kept = np.concatenate([np.arange(len(dynamics.integrated)), *(states + full.size for states in own)])
    return {
        kind: np.append(np.arange(size), size + kept) for kind, size in zip("xuy", plant_sizes(problem), strict=True)
    }


def with_fewer_states(problem: Problem, dynamics: Dynamics, **changes: Any) -> Problem:
    """The explicit problem of a controller with only the first of these integrators and free states.

    With `changes` to its fields, it is a plain problem.
    """
    places, explicit = places_kept(problem, dynamics), problem._explicit
    names = {*explicit._given, *(["X0"] if problem.Bw is not None and problem.x0 is None else [])} - {"Bw", "Cz"}
    fields = {name: getattr(explicit, name) for name in names}
    for name in fields.keys() & AXES.keys():
        rows, columns = tuple(AXES[name])
        fields[name] = fields[name][..., places[rows][:, None], places[columns]]
    if "x0" in fields and len(places["x"]) > 1:
        fields["x0"] = fields["x0"][..., places["x"], None]
    elif "x0" in fields:
        fields["x0"] = fields["x0"][..., :1]
    return Problem._of(Statement(fields | changes, dynamics=dynamics if dynamics.size and not changes else Dynamics()))


def seeing_the_state(problem: Problem) -> Problem:
    """The problem of one controller without limits that measures the plant's state, and its integrators, exactly."""
    free: dict[str, Any] = dict.fromkeys(("structure", "C", "V", "decay", "bounds", "shared", "margins", "sensitivity"))
    dynamics, m, problem = problem._dynamics, plant_sizes(problem)[1], problem._explicit
    if not dynamics.size:
        return problem._with(free)
    if dynamics.is_pid:  # it knows each step's final values too
        x = slice(plant_sizes(problem)[0])
        return Problem._of(without_pid(problem._statement))._with(free | {"X0": problem.X0[..., x, x]})
    x = slice(problem.A.shape[-1] - sum(dynamics.orders))
    A = problem.A + problem.B @ dynamics.integrator_entries(problem.structure.shape, problem.dt) @ problem.C
    inputs = {"B": problem.B[..., x, :m], "R": problem.R[..., :m, :m], "S": problem.S[..., x, :m]}
    return with_fewer_states(problem, Dynamics(dynamics.integrated), **free, **inputs, A=A[..., x, x])
