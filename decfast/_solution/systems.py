"""A controller and its loop as systems of python-control."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from decfast._base.arrays import Array
from decfast._base.extras import require
from decfast._problem import Problem
from decfast._problem.dynamics import plant_sizes


def _as_labels(names: Sequence[str], *, dots: bool) -> list[str]:
    """python-control keeps signals by name, so no two may share one, and allows a dot only in that of a state."""
    labels: dict[str, None] = {}
    taken = set(names)
    for name in names:
        label = name if dots else name.replace(".", "_")
        while label in labels or (label != name and label in taken):
            label += "_"
        labels[label] = None
    return list(labels)


def _state_space(*matrices: Array, dt: float | bool, **names: Sequence[str]) -> Any:
    control = require("control", "control")
    if not hasattr(control, "InputOutputSystem"):
        raise ImportError(f"{control.__file__} hides the python-control package; rename it", name="control")
    labels = {kind: _as_labels(own, dots=kind == "states") for kind, own in names.items()}
    return control.ss(*matrices, dt=dt, **labels)


def controller_of(problem: Problem, K: Array) -> Any:
    n, m, q = plant_sizes(problem)
    names = {
        "inputs": problem._names("outputs")[:q],
        "outputs": problem._names("inputs")[:m],
        "states": problem._names("states")[n:],
    }
    return _state_space(K[m:, q:], K[m:, :q], K[:m, q:], K[:m, :q], dt=problem.dt, **names)


def closed_loop_of(problem: Problem, K: Array, setpoint: bool) -> Any:
    (_, m, q), problem = plant_sizes(problem), problem._explicit
    BK, outputs = problem.B @ K, list(problem._names("outputs")[:q])
    A, B, inputs = problem.A + BK @ problem.C, problem.B[:, :m], list(problem._names("inputs")[:m])
    if setpoint:
        B, inputs = -BK[:, :q], [f"r{name[1:]}" if name.startswith("y[") else f"r_{name}" for name in outputs]
    labels = {"inputs": inputs, "outputs": outputs, "states": list(problem._names("states"))}
    return _state_space(A, B, problem.C[:q], np.zeros((q, len(inputs))), dt=problem.dt, **labels)
